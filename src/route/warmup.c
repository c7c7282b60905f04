#include "route/warmup.h"

#include "route/dispatch.h"
#include "route/failover.h"
#include "route/key_lock.h"
#include "route/move.h"

struct visit {
    struct request *original;
    struct generation_ref *ref;
    const struct pool *pool;
    struct turn turn;
    bool has_entered[EARLIER_LAYOUTS_MAX]; /* the earlier layouts that count it among their moves */
    struct backend *standing_in;           /* an earlier owner that serves the key while its owner is down */
    struct request in_turn;                /* the original command, where it must end before the turn does */
};

struct holders {
    size_t count;
    struct backend *at[COPIES_MAX];
};

static struct holders holders_in(const struct layout *layout, struct slice key)
{
    struct holders holders;
    holders.count = layout_owners(layout, key, holders.at);
    return holders;
}

static bool is_among(const struct holders *holders, const struct backend *backend)
{
    for (size_t i = 0; i < holders->count; i++) {
        if (holders->at[i] == backend)
            return true;
    }
    return false;
}

bool warmup_applies(const struct pool *pool, struct slice key)
{
    if (pool->earlier_count == 0)
        return false;
    struct holders now = holders_in(pool->layout, key);
    for (size_t i = 0; i < pool->earlier_count; i++) {
        struct holders then = holders_in(pool->earlier[i].layout, key);
        for (size_t j = 0; j < then.count; j++) {
            if (!is_among(&now, then.at[j]))
                return true;
        }
    }
    return false;
}

/* Returns NULL if no holder of the key is up. */
static struct backend *find_destination(const struct pool *pool, struct slice key)
{
    struct holders now = holders_in(pool->layout, key);
    for (size_t i = 0; i < now.count; i++) {
        if (backend_is_up(now.at[i]))
            return now.at[i];
    }
    return pool_find_server(pool, key, SKIP_QUIETLY);
}

static void add_source(struct move_plan *plan, struct move_source source)
{
    for (size_t i = 0; i < plan->count; i++) {
        if (plan->sources[i].backend == source.backend)
            return;
    }
    plan->sources[plan->count++] = source;
}

/* Returns whether the earlier holders include one that serves the key now. */
static bool add_sources(struct visit *visit, struct move_plan *plan, const struct layout *earlier,
                        bool outrank_destination)
{
    struct slice key = visit->original->command->key;
    struct holders then = holders_in(earlier, key);
    bool includes_present = false;
    for (size_t i = 0; i < then.count; i++) {
        if (layout_has_holder(visit->pool->layout, key, then.at[i])) {
            includes_present = true;
        } else if (plan->destination && backend_is_same_server(then.at[i], plan->destination)) {
            includes_present = true;
            visit->standing_in = then.at[i];
        } else {
            add_source(plan, (struct move_source){ then.at[i], outrank_destination });
        }
    }
    return includes_present;
}

/*
 * Returns false if the layout's time is up. The move is counted before the clock is read, so that the warm-up
 * cannot end under it.
 */
static bool enter_layout(struct visit *visit, size_t index)
{
    const struct earlier_layout *earlier = &visit->pool->earlier[index];
    earlier->layout->moves_running++;
    visit->has_entered[index] = clock_now() <= earlier->deadline;
    if (!visit->has_entered[index])
        earlier->layout->moves_running--;
    return visit->has_entered[index];
}

/*
 * Every move empties the earlier owners, so the oldest one that still has the key has its true value, and any
 * later one has a leftover. When a resize is undone, the present holder is itself the oldest.
 */
static void plan_move(struct visit *visit, struct move_plan *plan)
{
    const struct pool *pool = visit->pool;
    bool present_is_older = false;
    plan->count = 0;
    plan->destination = find_destination(pool, visit->original->command->key);
    for (size_t i = 0; i < pool->earlier_count; i++) {
        if (enter_layout(visit, i))
            present_is_older |= add_sources(visit, plan, pool->earlier[i].layout, !present_is_older);
    }
}

/* Those who waited behind a move that left nothing behind need none of their own; the note tells them so. */
static void leave(struct visit *visit, bool left_nothing)
{
    const struct pool *pool = visit->pool;
    for (size_t i = 0; i < pool->earlier_count; i++) {
        if (visit->has_entered[i])
            pool->earlier[i].layout->moves_running--;
    }
    turn_end(&visit->turn, left_nothing ? pool : NULL);
    heap_free(visit, sizeof *visit);
}

static void on_in_turn_end(struct request *request, const struct outcome *outcome)
{
    struct visit *visit = CONTAINER_OF(request, struct visit, in_turn);
    struct request *original = visit->original;
    leave(visit, false);
    request_end(original, outcome);
}

/*
 * The earlier owner that stands in still has the key, and becomes a source as soon as the owner is back. So a
 * write must reach it or rule it out, and keeps the turn until it has.
 */
static void write_despite_stand_in(struct visit *visit)
{
    const struct command *command = visit->original->command;
    struct backend *server = pool_find_server(visit->pool, command->key, SKIP_AND_JOURNAL);
    if (!server || !backend_is_same_server(server, visit->standing_in))
        journal_add(visit->standing_in, command->key);
    stand_in_send(visit->ref, visit->pool, server, &visit->in_turn);
}

/* The turn is kept, or another worker's move could copy the item just before this changes it. */
static void send_to_source(struct visit *visit, struct backend *source)
{
    const struct command *command = visit->original->command;
    if (visit->standing_in && command->writes)
        journal_add(visit->standing_in, command->key);
    guard_send(visit->ref, visit->pool, source, &visit->in_turn);
}

static void proceed(void *argument, struct move_result result)
{
    struct visit *visit = argument;
    visit->in_turn = (struct request){ .command = visit->original->command, .on_end = on_in_turn_end };
    if (result.left_at) {
        send_to_source(visit, result.left_at);
    } else if (visit->standing_in && visit->original->command->writes) {
        write_despite_stand_in(visit);
    } else {
        route_to_holders(visit->ref, visit->pool, visit->original);
        leave(visit, result.is_complete && !visit->standing_in);
    }
}

static void on_granted(struct task *task)
{
    struct visit *visit = CONTAINER_OF(task, struct visit, turn.granted);
    if (visit->turn.note == visit->pool) {
        proceed(visit, (struct move_result){ .is_complete = true });
        return;
    }
    struct move_plan plan;
    plan_move(visit, &plan);
    move_start(visit->ref, visit->pool, visit->original->command, &plan, proceed, visit);
}

void route_through_warmup(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct visit *visit = heap_alloc(sizeof *visit);
    if (visit) {
        *visit =
            (struct visit){ request, ref, pool,
                            .turn = { .granted.run = on_granted, .loop = ref->loop, .is_exclusive = true } };
        if (turn_ask(&visit->turn, TURN_MOVE, request->command->key))
            return;
        heap_free(visit, sizeof *visit);
    }
    guard_refuse(pool, request);
}
