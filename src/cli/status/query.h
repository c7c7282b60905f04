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

/* Start it as { 0 }. */
struct status {
    micros taken_at;
    struct status_group general, backends, hot_keys, target_pools;
};

/* On success, `general` has a row. Call status_free either way. */
bool status_query(const struct target *target, struct status *status, struct error *error);

/* Leaves it as { 0 }. */
void status_free(struct status *status);

/* These give "" or 0 for a field that the row lacks. */
const char *status_text(const struct status_row *row, const char *name);
double status_number(const struct status_row *row, const char *name);
