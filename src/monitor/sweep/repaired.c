#include "monitor/sweep/repaired.h"

#include "monitor/sweep/pace.h"
#include "route/background.h"
#include "route/fill.h"

/* It is small, since the sizes of the items are not known beforehand. */
enum { BATCH_MAX = 32 };

struct repaired_key {
    struct fanout fanout; /* over its other owners */
    struct repaired *repaired;
    const struct journal_entry *entry;
    bool has_failed;
};

struct repaired {
    struct loop *loop;
    struct task *on_batch_end; /* NULL once it is closed */
    struct pace pace;
    micros retry_at;
    size_t next_backend; /* they take turns, so that one whose keys fail does not hold up the others */

    /* The batch that is under way. */
    struct journal_batch *batch; /* NULL if there is none */
    struct backend *backend;
    micros retry_delay;
    struct fanout fanout;
    struct repaired_key keys[BATCH_MAX];
};

static void end_batch(struct fanout *fanout)
{
    struct repaired *repaired = CONTAINER_OF(fanout, struct repaired, fanout);
    if (repaired->backend->refill.repaired.size == 0)
        runtime_wake_monitors(repaired->backend->runtime); /* it may be full again now */
    backend_release(repaired->backend);
    free(repaired->batch);
    repaired->batch = NULL;
    if (repaired->on_batch_end)
        loop_defer(repaired->loop, repaired->on_batch_end);
    else
        free(repaired);
}

static void on_key_end(struct fanout *fanout)
{
    const struct repaired_key *key = CONTAINER_OF(fanout, struct repaired_key, fanout);
    struct repaired *repaired = key->repaired;
    if (key->has_failed) {
        journal_postpone(&repaired->backend->refill.repaired, key->entry);
        repaired->retry_at = clock_now() + repaired->retry_delay;
    } else {
        journal_remove(&repaired->backend->refill.repaired, key->entry);
    }
    fanout_end_one(&repaired->fanout);
}

static void on_fill_end(void *context, const struct outcome *outcome)
{
    struct repaired_key *key = context;
    key->has_failed |= outcome->failure != FAILURE_NONE;
    fanout_end_one(&key->fanout);
}

static void fill_from(struct repaired_key *key, const struct route *route, struct backend *source)
{
    struct background_request *background = background_request_new(route->ref, route->pool, key->entry->key);
    key->has_failed |= !background;
    if (!background)
        return;
    fanout_add(&key->fanout);
    fill_start(route->ref, route->pool, source, &(struct owners){ 1, { key->repaired->backend } },
               background_request_for_key(background, on_fill_end, key));
}

/* A key is dropped if a reload has taken it from the backend, or switched the sweep off. */
static void start_key(struct repaired_key *key, const struct route *route)
{
    struct backend *target = key->repaired->backend;
    struct owners owners = layout_owners(route->pool->layout, key->entry->key);
    bool is_wanted = route->pool->config->sweep && owners_include(&owners, target);
    fanout_open(&key->fanout, on_key_end);
    for (size_t i = 0; is_wanted && i < owners.count; i++) {
        if (owners.at[i] != target)
            fill_from(key, route, owners.at[i]);
    }
    fanout_close(&key->fanout);
}

static void start_batch(struct repaired *repaired, const struct route *route, struct backend *backend)
{
    size_t most = (size_t)MIN(repaired->pace.keys, BATCH_MAX);
    repaired->batch = journal_list(&backend->refill.repaired, JOURNAL_ALL, most);
    if (!repaired->batch)
        return;
    repaired->backend = backend_hold(backend);
    repaired->retry_delay = route->pool->config->probe_interval;
    fanout_open(&repaired->fanout, end_batch);
    for (size_t i = 0; i < repaired->batch->count; i++) {
        repaired->keys[i] =
            (struct repaired_key){ .repaired = repaired, .entry = &repaired->batch->entries[i] };
        pace_take(&repaired->pace, 0);
        fanout_add(&repaired->fanout);
        start_key(&repaired->keys[i], route);
    }
    fanout_close(&repaired->fanout);
}

bool repaired_advance(struct repaired *repaired, const struct route *route)
{
    const struct pool *pool = route->pool;
    micros now = clock_now();
    pace_update(&repaired->pace, pool->config->sweep_rate, now);
    for (size_t i = 0; i < pool->backend_count; i++) {
        size_t index = (repaired->next_backend + i) % pool->backend_count;
        struct backend *backend = pool->backends[index].backend;
        if (backend->refill.repaired.size == 0 || !backend_is_up(backend))
            continue;
        if (!repaired->batch && now >= repaired->retry_at && pace_allows(&repaired->pace)) {
            repaired->next_backend = index + 1;
            start_batch(repaired, route, backend);
        }
        return true;
    }
    return false;
}

struct repaired *repaired_new(struct loop *loop, struct task *on_batch_end)
{
    struct repaired *repaired = malloc(sizeof *repaired);
    if (repaired)
        *repaired = (struct repaired){ loop, .on_batch_end = on_batch_end };
    return repaired;
}

void repaired_close(struct repaired *repaired)
{
    repaired->on_batch_end = NULL;
    if (!repaired->batch)
        free(repaired);
}
