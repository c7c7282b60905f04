/* The rows of the table: one for each backend, and with --all one for each pool, above its backends. */
#pragma once

#include "cli/status/frame.h"
#include "cli/status/query.h"

struct traffic {
    double requests, replies, hits, misses, latency_total, errors, queue;
};

struct table_row {
    enum line_kind kind;
    size_t place;                     /* in the file's order */
    const struct status_pool *pool;   /* the one that it is, or is in */
    const struct status_row *backend; /* NULL in a pool's row */
    struct text name;                 /* escaped */
    const char *state;
    const char *reason;     /* why it is down, or "" */
    struct traffic traffic; /* since the earlier status; a pool's is the sum of its backends' */
};

struct table_rows {
    struct table_row *at;
    size_t count;
};

/* `earlier` may be NULL. Each returns false if memory runs out. Call rows_free either way. */
bool rows_make(struct table_rows *rows, const struct status *status, const struct status *earlier);
bool rows_shorten_names(struct table_rows *rows, size_t pool_width, size_t backend_width);

/* Puts the pools in the worst health first, and in each pool the backends that are down. */
void rows_sort(struct table_rows *rows);

void rows_free(struct table_rows *rows);
