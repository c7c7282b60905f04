/*
 * The state of one load, and its messages. A load has these steps:
 *
 *   bytes -> yaml/ -> a tree of nodes -> native.c or twemproxy/ -> drafts -> check.c -> config
 */
#pragma once

#include "config/config.h"
#include "config/limits.h"
#include "config/yaml/field.h"

/* A draft is a pool while it is read, with the places in the file that later checks point to. */
struct draft {
    struct pool_config pool;
    struct member_list members;
    struct field field;
    struct field listen;
    struct field backends;
    const struct field *member_fields; /* in the order of `members` */
    struct field resize;
    const struct draft *from; /* the same pool in the layout that its `resize` leaves; NULL if it has none */
};

struct loader {
    const char *path; /* NULL if the configuration comes from arguments */
    struct config_options options;
    struct error *error;
    struct config *config;
    struct arena scratch; /* what only the load needs */

    struct field root;
    struct field pools; /* the parent of the native drafts' fields */
    struct draft *drafts;
    size_t draft_count;
    size_t backend_total;
    size_t route_total;

    const char **warnings; /* has room for CONFIG_WARNINGS_MAX, and one more that says so */
    bool lost_warning;     /* memory ran out for one */
};

/* Sets the error to "FILE:LINE: KEYS: message". If the field's value holds a $VARIABLE, it says that too. */
void loader_error(struct loader *loader, const struct field *field, const char *format, ...) PRINTF_LIKE(3);

/* Sets the error to "FILE:LINE: KEYS: expected ..., got" and the field's value. */
void loader_expected(struct loader *loader, const struct field *field, const char *format, ...)
    PRINTF_LIKE(3);

/* Each sets the error and gives false, as FAIL does. */
#define REFUSE(loader, field, ...) (loader_error(loader, field, __VA_ARGS__), false)
#define EXPECTED(loader, field, ...) (loader_expected(loader, field, __VA_ARGS__), false)
#define OUT_OF_MEMORY(loader) FAIL((loader)->error, "out of memory")

/* The end of a message about a duplicate: "; the first is on line N", or "" where there are no lines. */
struct first_seen {
    char text[48];
};

struct first_seen loader_first_seen(const struct field *first);

/* Adds a warning, in the same form as an error. */
void loader_warn(struct loader *loader, const struct field *field, const char *format, ...) PRINTF_LIKE(3);

/* Warns if `text`, which is about to be used as it is, holds a $VARIABLE. */
void loader_warn_of_variable(struct loader *loader, const struct field *field, const char *text);

/* Each returns memory that lives as long as the configuration, or sets the error and returns NULL. */
void *loader_array(struct loader *loader, size_t count, size_t size);
char *loader_string(struct loader *loader, struct slice text);

/* Returns a zeroed array that lives as long as the load, or sets the error and returns NULL. */
void *loader_scratch(struct loader *loader, size_t count, size_t size);

/* Returns the index of the draft with that name, or NO_POOL. */
size_t loader_find_pool(const struct loader *loader, const char *name);
