#include "cli/status/rows.h"

#include <stdlib.h>

#include "cli/status/figures.h"
#include "cli/status/names.h"

static bool is_drained(const struct status_row *backend)
{
    return status_number(backend, "drain") > 0 && status_number(backend, "leaving") == 0;
}

static bool is_faulty(const struct status_row *backend)
{
    return strcmp(status_text(backend, "state"), "up") != 0 && !is_drained(backend);
}

static const char *state_of(const struct status_row *backend)
{
    if (is_faulty(backend))
        return status_number(backend, "absent") > 0 ? "absent" : status_text(backend, "state");
    if (status_number(backend, "drain") > 0)
        return is_drained(backend) ? "drained" : "draining";
    if (status_number(backend, "leaving") > 0)
        return "leaving";
    if (status_number(backend, "joining") > 0)
        return "joining";
    return status_number(backend, "refilling") > 0 ? "refilling" : "up";
}

/* A backend is usually where it was, so the search starts there. */
static struct status_row find_backend(const struct status_pool *earlier, const char *name, size_t likely)
{
    for (size_t i = 0; earlier && i < earlier->backend_count; i++) {
        struct status_row row = earlier->backends[(likely + i) % earlier->backend_count];
        if (strcmp(row.fields->prefix, name) == 0)
            return row;
    }
    return (struct status_row){ 0 };
}

static void add_traffic(struct traffic *traffic, struct change backend)
{
    traffic->requests += status_growth(backend, "requests");
    traffic->replies += status_growth(backend, "replies");
    traffic->hits += status_growth(backend, "hits");
    traffic->misses += status_growth(backend, "misses");
    traffic->latency_total += status_growth(backend, "latency_total");
    traffic->errors += status_growth(backend, "errors");
    traffic->queue += status_number(backend.now, "queue");
}

static struct table_row *add_row(struct table_rows *rows, const struct status_pool *pool, const char *name)
{
    struct table_row *row = &rows->at[rows->count];
    *row = (struct table_row){ .place = rows->count++, .pool = pool, .reason = "" };
    text_add_escaped(&row->name, slice_of(name), ESCAPE_RECEIVED);
    return row;
}

static struct table_row *add_pool(struct table_rows *rows, const struct status_pool *pool)
{
    struct table_row *row = add_row(rows, pool, pool->name);
    row->kind = pool->health == STATUS_OK ? LINE_POOL : LINE_FAULTY_POOL;
    row->state = status_text(pool->stats, "health");
    return row;
}

static void add_backend(struct table_rows *rows, const struct status_pool *pool, struct change backend)
{
    struct table_row *row = add_row(rows, pool, backend.now->fields->prefix);
    const char *reason = status_text(backend.now, "down_reason");
    row->kind = is_faulty(backend.now) ? LINE_FAULTY_BACKEND : LINE_BACKEND;
    row->backend = backend.now;
    row->state = state_of(backend.now);
    row->reason = strcmp(reason, "none") == 0 ? "" : reason;
    add_traffic(&row->traffic, backend);
}

bool rows_make(struct table_rows *rows, const struct status *status, const struct status *earlier)
{
    size_t most = status->pool_count + 1;
    for (size_t i = 0; i < status->pool_count; i++)
        most += status->pools[i].backend_count;
    *rows = (struct table_rows){ .at = calloc(most, sizeof *rows->at) };
    for (size_t i = 0; rows->at && i < status->pool_count; i++) {
        const struct status_pool *pool = &status->pools[i],
                                 *before = status_find_pool(earlier, pool->name, i);
        struct table_row *total = status->is_of_all ? add_pool(rows, pool) : NULL;
        for (size_t j = 0; j < pool->backend_count; j++) {
            const struct status_row *now = &pool->backends[j];
            struct change backend = { now, find_backend(before, now->fields->prefix, j) };
            add_backend(rows, pool, backend);
            if (total)
                add_traffic(&total->traffic, backend);
        }
    }
    return rows->at != NULL;
}

/* A pool need differ only from the other pools, and a backend from the others of its pool. */
bool rows_shorten_names(struct table_rows *rows, size_t pool_width, size_t backend_width)
{
    struct text **names = calloc(rows->count + 1, sizeof(struct text *));
    if (!names)
        return false;
    size_t count = 0;
    for (size_t i = 0; i < rows->count; i++) {
        if (!rows->at[i].backend)
            names[count++] = &rows->at[i].name;
    }
    bool ok = names_shorten(names, count, pool_width);
    for (size_t i = 0; i < rows->count; i += MAX(count, (size_t)1)) {
        for (count = 0; i + count < rows->count && rows->at[i + count].backend; count++)
            names[count] = &rows->at[i + count].name;
        ok &= names_shorten(names, count, backend_width);
    }
    free(names);
    return ok;
}

static int compare_rows(const void *a, const void *b)
{
    const struct table_row *left = a, *right = b;
    if (left->pool->health != right->pool->health)
        return left->pool->health > right->pool->health ? -1 : 1;
    if (left->pool == right->pool && left->backend && right->backend && left->kind != right->kind)
        return left->kind == LINE_FAULTY_BACKEND ? -1 : 1;
    return (left->place > right->place) - (left->place < right->place);
}

void rows_sort(struct table_rows *rows)
{
    qsort(rows->at, rows->count, sizeof *rows->at, compare_rows);
}

void rows_free(struct table_rows *rows)
{
    for (size_t i = 0; i < rows->count; i++)
        text_free(&rows->at[i].name);
    free(rows->at);
}
