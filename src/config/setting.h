/*
 * Reads a YAML mapping by a table of its settings, which has the reader, the default and the range of each
 * key.
 */
#pragma once

#include "config/loader.h"

struct setting;

/* Checks the value of `field`, which the file gives, and stores it at `target`. */
typedef bool setting_reader(struct loader *loader, const struct field *field, const struct setting *setting,
                            void *target);

/* A table has at most 64 of these, and ends with one that has no key. */
struct setting {
    const char *key;
    setting_reader *read;
    size_t offset; /* of the target, in the struct that the table fills; 0 also gives the whole struct */
    const char *default_text; /* the default, as a file would spell it; NULL leaves the target zero */
    int64_t least;            /* the range of a number, a duration or a size */
    int64_t most;
    const char *required;     /* if not NULL, the key must be given, and this says what it holds */
    const char *const *words; /* the choices of a keyword */
    size_t word_count;
};

#define WORDS(array) .words = (array), .word_count = COUNT_OF(array)

/* A key that people bring from elsewhere, and what to tell them. A table of these ends with an empty one. */
struct misplaced_key {
    const char *key;
    const char *advice;
};

struct schema {
    const struct setting *settings;
    const struct misplaced_key *misplaced;      /* may be NULL */
    bool (*ignores)(const struct field *field); /* asked about an unknown key; may be NULL */
};

/* Stores each setting's default in `object`. `field` is the mapping that will fill it. */
bool schema_apply_defaults(struct loader *loader, const struct field *field, const struct schema *schema,
                           void *object);

/* Fills `object` from the defaults, then from the mapping at `field`. */
bool schema_read(struct loader *loader, const struct field *field, const struct schema *schema, void *object);

/* Returns the setting whose key is the keyword `key`, or NULL. */
const struct setting *schema_find(const struct schema *schema, const char *key);
