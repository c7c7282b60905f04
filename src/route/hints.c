/*
 * Hints are left when the write has ended, and not when it skips a backend. A hint that was delivered before
 * the write had reached its stand-in would leave the value there for good.
 *
 * By then the journals say what the write has missed: a backend needs a hint if it is down or has the key
 * journaled. That can be an earlier write's doing, and a hint too many costs only a miss. A repair may have
 * ended meanwhile, so a holder gets one too if it was in that state when the write began, or has failed
 * since.
 */
#include "route/hints.h"

#include "route/barrier.h"
#include "route/dispatch.h"
#include "topology/holders.h"
#include "topology/stand_in.h"

struct hinted_write {
    struct request request; /* goes on in the original's place */
    struct request *original;
    struct generation_ref *ref;
    const struct pool *pool;
    struct backend *only_holder; /* NULL if the key may have several */
    struct backend *stand_in;
    struct backend *missed; /* the first holder that it was bound to miss when it began, or NULL */
    micros began;
    struct outcome answer; /* holds its bytes while it waits */
    struct hint_wait wait;
};

/* The hints of one write. */
struct hinting {
    struct generation_ref *ref;
    const struct pool *pool;
    struct hint hint;
    struct hint_wait *wait;
    struct backend *stand_in, *missed;
    micros began;
    bool has_named_stand_in;
    struct holders holders;
};

static struct hint_queue *queue_of(const struct hinting *hinting)
{
    return &hinting->ref->list->topology->hints;
}

static void count_if_lost(const struct hinting *hinting, bool is_queued)
{
    counter_add(&hinting->pool->state->counters[hinting->ref->loop->index].hints_lost, !is_queued);
}

static void hint_backend(struct hinting *hinting, struct backend *backend)
{
    struct hint hint = hinting->hint;
    if (hinting->stand_in && hinting->stand_in != backend) {
        hint.stand_in = hinting->stand_in->hints.id;
        hinting->has_named_stand_in = true;
    }
    count_if_lost(hinting, hint_queue_add_for(queue_of(hinting), backend, &hint, hinting->wait));
}

static void hint_foreign(const struct hinting *hinting, uint64_t target)
{
    struct hint_address address = { record_pool_id(hinting->pool->config->name), .target = target };
    count_if_lost(hinting, hint_queue_add(queue_of(hinting), address, &hinting->hint, hinting->wait));
}

/* The key is journaled again, since the delivery of an earlier hint may have taken it out meanwhile. */
static bool has_missed(struct backend *backend, struct slice key)
{
    if (!backend_is_up(backend) && !journal_contains(&backend->journal, key))
        backend_journal_key(backend, key);
    return !backend_serves_key(backend, key);
}

static void hint_if_skipped(struct backend *backend, void *context)
{
    struct hinting *hinting = context;
    if (!holders_include(&hinting->holders, backend) && has_missed(backend, hinting->hint.key))
        hint_backend(hinting, backend);
}

static void hint_holders(struct hinting *hinting)
{
    struct slice key = hinting->hint.key;
    holders_find(&hinting->holders, hinting->pool, key);
    for (size_t i = 0; i < hinting->holders.count; i++) {
        struct backend *holder = hinting->holders.at[i];
        if (has_missed(holder, key) || holder == hinting->missed || holder->failed_at >= hinting->began)
            hint_backend(hinting, holder);
    }
}

static void hint_stand_ins(struct hinting *hinting)
{
    if (hinting->pool->config->failover != FAILOVER_NONE)
        stand_in_visit_skipped(hinting->pool, hinting->hint.key, hint_if_skipped, hinting);
    struct backend *stand_in = hinting->stand_in;
    if (stand_in && (!hinting->has_named_stand_in || has_missed(stand_in, hinting->hint.key)))
        hint_backend(hinting, stand_in);
}

static void hint_foreign_owners(struct hinting *hinting)
{
    struct standing_state *standing = hinting->pool->standing;
    if (standing->value < STANDING_IMMINENT)
        return;
    struct foreign_owners owners = standing_state_compare(standing, hinting->pool->layout, hinting->hint.key);
    hinting->hint.kind = HINT_DELETE;
    for (size_t i = 0; i < owners.count; i++)
        hint_foreign(hinting, owners.ids[i]);
}

static void begin_hinting(struct hinting *hinting, struct generation_ref *ref, const struct pool *pool,
                          struct hint hint, struct hint_wait *wait)
{
    hinting->ref = ref;
    hinting->pool = pool;
    hinting->hint = hint;
    hinting->wait = wait;
    hinting->stand_in = hinting->missed = NULL;
    hinting->has_named_stand_in = false;
}

static enum hint_kind kind_of(const struct command *command, const struct outcome *outcome)
{
    bool removes = command->verb == VERB_DELETE || command->verb == VERB_MD || command->expiry < 0;
    return removes || outcome->failure || reply_is_error(outcome->reply.kind) ? HINT_DELETE : HINT_STORE;
}

static void finish(struct hinted_write *write, const struct outcome *outcome)
{
    struct request *original = write->original;
    heap_free(write, sizeof *write);
    request_end(original, outcome);
}

static void on_hints_stored(struct task *task)
{
    struct hinted_write *write = CONTAINER_OF(task, struct hinted_write, wait.on_done);
    struct outcome answer = write->answer;
    finish(write, &answer);
    outcome_drop(&answer);
}

OUT_OF_LINE static void finish_with_hints(struct hinted_write *write, const struct outcome *outcome)
{
    const struct command *command = write->original->command;
    struct hinting hinting;
    begin_hinting(&hinting, write->ref, write->pool,
                  (struct hint){ kind_of(command, outcome), .key = command->key }, &write->wait);
    hinting.stand_in = write->stand_in;
    hinting.missed = write->missed;
    hinting.began = write->began;
    hint_wait_open(&write->wait, write->ref->loop, on_hints_stored);
    hint_holders(&hinting);
    hint_stand_ins(&hinting);
    hint_foreign_owners(&hinting);
    if (hint_wait_close(&write->wait))
        finish(write, outcome);
    else
        outcome_keep(&write->answer, outcome);
}

static void on_write_end(struct request *request, const struct outcome *outcome)
{
    struct hinted_write *write = CONTAINER_OF(request, struct hinted_write, request);
    bool is_healthy = write->only_holder && !write->stand_in && !write->missed &&
                      !(backend_status(write->only_holder) & (BACKEND_DOWN | BACKEND_JOURNALED)) &&
                      write->pool->standing->value < STANDING_IMMINENT;
    if (is_healthy)
        finish(write, outcome);
    else
        finish_with_hints(write, outcome);
}

bool hints_key_has_moved_away(const struct pool *pool, struct slice key)
{
    struct standing_state *standing = pool->standing;
    return standing->value == STANDING_MISSED && standing_state_compare(standing, pool->layout, key).differ;
}

OUT_OF_LINE static struct backend *first_to_miss(const struct pool *pool, struct slice key)
{
    struct holders holders;
    holders_find(&holders, pool, key);
    for (size_t i = 0; i < holders.count; i++) {
        if (!backend_serves_key(holders.at[i], key))
            return holders.at[i];
    }
    return NULL;
}

static void send_write(const struct route *route, struct request *request)
{
    const struct pool *pool = route->pool;
    struct hinted_write *write = heap_alloc(sizeof *write);
    if (!write) {
        counter_add(&route_counters(route)->hints_lost, 1);
        dispatch_fail_no_memory(pool, request);
        return;
    }
    write->request = (struct request){ .command = request->command, .on_end = on_write_end };
    write->original = request;
    write->ref = route->ref;
    write->pool = pool;
    write->only_holder = pool->chain.is_direct && !pool_has_next_owners(pool) ? route->owner : NULL;
    write->stand_in = NULL;
    write->began = loop_now(route->ref->loop);
    bool is_healthy = write->only_holder && backend_serves_key(write->only_holder, request->command->key);
    write->missed = is_healthy ? NULL : first_to_miss(pool, request->command->key);
    struct route rest = *route;
    rest.stand_in_used = &write->stand_in;
    if (hints_key_has_moved_away(pool, request->command->key))
        dispatch_fail(pool, &write->request, FAILURE_DOWN);
    else
        route_next(&rest, &write->request);
}

static void proceed(const struct route *route, struct request *request)
{
    if (request->command->writes)
        send_write(route, request);
    else if (hints_key_has_moved_away(route->pool, request->command->key))
        request_fail(request, FAILURE_DOWN);
    else
        route_next(route, request);
}

static void handle(const struct route *route, struct request *request)
{
    if (hints_await_coordinator(route->pool))
        barrier_pass(route, request, BARRIER_OLDER_GENERATIONS, proceed);
    else
        proceed(route, request);
}

static bool applies(const struct pool *pool)
{
    return pool->config->coordinate;
}

const struct stage HINTS_STAGE = { .applies = applies, .handle = handle, .passes_most_reads = true };

/* A backend that is merely down has had nothing from the copy, so only the journals count here. */
void hints_leave_for_copy(const struct route *route, struct slice key)
{
    if (!route->pool->config->coordinate)
        return;
    struct hinting hinting;
    begin_hinting(&hinting, route->ref, route->pool, (struct hint){ HINT_DELETE, .key = key }, NULL);
    struct owners owners = layout_owners(route->pool->layout, key);
    for (size_t i = 0; i < owners.count; i++) {
        if (journal_contains(&owners.at[i]->journal, key))
            hint_backend(&hinting, owners.at[i]);
    }
}

static bool pool_has_id(const struct pool *pool, uint64_t id)
{
    for (size_t i = 0; i < pool->backend_count; i++) {
        if (pool->backends[i].backend->hints.id == id)
            return true;
    }
    return false;
}

static struct hint flush_hint(const struct pool *pool)
{
    return (struct hint){ HINT_FLUSH, .flush_time = pool->state->flush_time };
}

void hints_leave_for_flush(struct generation_ref *ref, const struct pool *pool, struct backend *missed,
                           struct hint_wait *wait)
{
    struct hinting hinting;
    begin_hinting(&hinting, ref, pool, flush_hint(pool), wait);
    hint_backend(&hinting, missed);
}

void hints_leave_for_foreign_flush(struct generation_ref *ref, const struct pool *pool,
                                   struct hint_wait *wait)
{
    struct standing_state *standing = pool->standing;
    struct hinting hinting;
    begin_hinting(&hinting, ref, pool, flush_hint(pool), wait);
    pthread_rwlock_rdlock(&standing->lock);
    const struct foreign_layout *foreign = standing->value >= STANDING_IMMINENT ? standing->foreign : NULL;
    for (size_t i = 0; foreign && i < foreign->count; i++) {
        if (!pool_has_id(pool, foreign->ids[i]))
            hint_foreign(&hinting, foreign->ids[i]);
    }
    pthread_rwlock_unlock(&standing->lock);
}
