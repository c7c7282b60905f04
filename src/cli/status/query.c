#include "cli/status/query.h"

#include <stdlib.h>

#include "cli/remote/call.h"

const char *const STATUS_HEALTH_WORDS[] = { "ok", "degraded", "down" };

/* Cuts "STAT owner:name value" into strings, in place. */
static struct status_field split_line(char *line)
{
    line[strcspn(line, "\r")] = '\0';
    strsep(&line, " ");
    char *name = strsep(&line, " "), *colon = strrchr(name, ':');
    if (colon)
        *colon = '\0';
    return (struct status_field){ colon ? name : "", colon ? colon + 1 : name, line ? line : "" };
}

static bool ask(const struct call *call, const char *command, struct status_group *group, struct error *error)
{
    struct stats_reader reader = { &group->lines, .line_max = 16 * KB };
    if (!call_send(call, command, &group->lines, error) || !call_receive_stats(call, &reader, error))
        return false;
    size_t count = reader.count;
    group->fields = calloc(count + 1, sizeof *group->fields);
    group->rows = calloc(count + 1, sizeof *group->rows);
    if (!group->fields || !group->rows)
        return FAIL(error, "out of memory");
    group->count = 0;
    char *rest = group->lines.data;
    for (struct status_field *field = group->fields; field < group->fields + count; field++) {
        *field = split_line(strsep(&rest, "\n"));
        if (field == group->fields || strcmp(field->prefix, field[-1].prefix) != 0)
            group->rows[group->count++].fields = field;
        group->rows[group->count - 1].count++;
    }
    return true;
}

static bool check_is_chashd(const struct status_group *general, struct error *error)
{
    return *status_text(general->rows, "health") ||
           FAIL(error, "its stats have no health, so it is not chashd");
}

/* A chashd that does not count target pools does not know the command either. */
static bool ask_for_targets(const struct call *call, struct status *status, struct error *error)
{
    return status_number(status->general.rows, "target_pools") == 0 ||
           ask(call, "stats targets\r\n", &status->target_pools, error);
}

static struct status_pool *add_pool(struct status *status, const struct status_row *stats,
                                    const struct status_row *backends)
{
    struct status_pool *pool = &status->pools[status->pool_count++];
    *pool = (struct status_pool){ status_text(stats, "pool"),
                                  status_health_of(stats),
                                  status_number(stats, "restricted") > 0,
                                  stats,
                                  backends,
                                  0 };
    status->health = MAX(status->health, pool->health);
    return pool;
}

static bool ask_for_one(const struct call *call, struct status *status, struct error *error)
{
    if (!ask(call, "stats backends\r\n", &status->backends, error) ||
        !ask(call, "stats hotkeys\r\n", &status->hot_keys, error) || !ask_for_targets(call, status, error))
        return false;
    status->pools = calloc(1, sizeof *status->pools);
    if (!status->pools)
        return FAIL(error, "out of memory");
    add_pool(status, status->general.rows, status->backends.rows)->backend_count = status->backends.count;
    return true;
}

/* A pool's prefix is its number. Its backends follow it, each with that number, a colon and its name. */
static bool find_pools(struct status *status, struct error *error)
{
    const struct status_group *group = &status->all_pools;
    struct status_pool *pool = NULL;
    status->pools = calloc(group->count + 1, sizeof *status->pools);
    if (!status->pools)
        return FAIL(error, "out of memory");
    struct status_field *first = group->fields;
    for (const struct status_row *row = group->rows; row < group->rows + group->count; row++) {
        const char *colon = strchr(first->prefix, ':');
        if (!colon) {
            pool = add_pool(status, row, row + 1);
        } else if (pool) {
            first->prefix = colon + 1;
            pool->backend_count++;
        }
        first += row->count;
    }
    return pool || FAIL(error, "it lists no pool");
}

static bool ask_for_all(const struct call *call, struct status *status, struct error *error)
{
    if (ask(call, "stats pools\r\n", &status->all_pools, error))
        return find_pools(status, error);
    if (slice_equals(text_slice(&status->all_pools.lines), SLICE("ERROR\r\n")))
        error_format(error, "this chashd is too old for --all; upgrade it, or ask at each pool's address");
    return false;
}

bool status_query(const struct target *target, bool is_of_all, struct status *status, struct error *error)
{
    struct call call;
    if (!call_open(&call, target, error))
        return false;
    bool is_whole = ask(&call, "stats\r\n", &status->general, error) &&
                    check_is_chashd(&status->general, error) &&
                    (is_of_all ? ask_for_all : ask_for_one)(&call, status, error);
    status->is_of_all = is_of_all;
    status->taken_at = clock_now();
    call_close(&call);
    return is_whole;
}

static void free_group(struct status_group *group)
{
    text_free(&group->lines);
    free(group->fields);
    free(group->rows);
}

void status_free(struct status *status)
{
    free_group(&status->general);
    free_group(&status->backends);
    free_group(&status->hot_keys);
    free_group(&status->target_pools);
    free_group(&status->all_pools);
    free(status->pools);
    *status = (struct status){ 0 };
}

const struct status_pool *status_find_pool(const struct status *status, const char *name, size_t likely)
{
    for (size_t i = 0; status && i < status->pool_count; i++) {
        const struct status_pool *pool = &status->pools[(likely + i) % status->pool_count];
        if (strcmp(pool->name, name) == 0)
            return pool;
    }
    return NULL;
}

enum status_health status_health_of(const struct status_row *pool)
{
    enum status_health health = STATUS_OK;
    while (health < STATUS_DOWN && strcmp(status_text(pool, "health"), STATUS_HEALTH_WORDS[health]) != 0)
        health++;
    return health;
}

const char *status_text(const struct status_row *row, const char *name)
{
    for (size_t i = 0; i < row->count; i++) {
        if (strcmp(row->fields[i].name, name) == 0)
            return row->fields[i].value;
    }
    return "";
}

double status_number(const struct status_row *row, const char *name)
{
    return strtod(status_text(row, name), NULL);
}
