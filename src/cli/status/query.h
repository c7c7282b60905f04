/* Asks a running chashd for its stats, as any client would. */
#pragma once

#include "base/text.h"
#include "cli/remote/target.h"

struct status_field {
    const char *prefix; /* a backend's or a target pool's name, or a hot key's rank; else "" */
    const char *name;
    const char *value;
};

/* The fields of one owner. */
struct status_row {
    const struct status_field *fields;
    size_t count;
};

/* The answer to one stats command. */
struct status_group {
    struct text lines;
    struct status_field *fields;
    struct status_row *rows;
    size_t count;
};

/* Nagios's codes, and so the exit status. */
enum status_health { STATUS_OK, STATUS_DEGRADED, STATUS_DOWN };

extern const char *const STATUS_HEALTH_WORDS[STATUS_DOWN + 1];

struct status_pool {
    const char *name;
    enum status_health health;
    bool is_restricted; /* it tells only its name and health */
    const struct status_row *stats, *backends;
    size_t backend_count;
};

/* Start it as { 0 }. */
struct status {
    micros taken_at;
    bool is_of_all; /* it then has `all_pools` in place of the three groups before it */
    struct status_group general, backends, hot_keys, target_pools, all_pools;
    struct status_pool *pools; /* the one that was asked, or all */
    size_t pool_count;
    enum status_health health; /* the worst of those */
};

/* On success, `general` has a row and there is a pool. Call status_free either way. */
bool status_query(const struct target *target, bool is_of_all, struct status *status, struct error *error);

/* Starts its search at the index `likely`. Returns NULL if there is none, or if `status` is NULL. */
const struct status_pool *status_find_pool(const struct status *status, const char *name, size_t likely);

enum status_health status_health_of(const struct status_row *pool);

/* Leaves it as { 0 }. */
void status_free(struct status *status);

/* These give "" or 0 for a field that the row lacks. */
const char *status_text(const struct status_row *row, const char *name);
double status_number(const struct status_row *row, const char *name);
