#include "route/warmup.h"

#include "route/move.h"
#include "route/turn.h"

struct visit {
    struct part *part;
    struct view *view;
    const struct pool *pool;
    struct turn turn;
    size_t layouts_counted; /* how many of the pool's earlier layouts count it among their moves */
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
static struct backend *find_destination(const struct pool *pool, const struct holders *now, struct slice key)
{
    for (size_t i = 0; i < now->count; i++) {
        if (backend_is_up(now->at[i]))
            return now->at[i];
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

/*
 * Every move empties the earlier owners, so the oldest one that still has the key has its true value, and any
 * later one has a leftover. When a resize is undone, the present holder is itself the oldest.
 */
static void plan_move(const struct pool *pool, struct slice key, struct move_plan *plan)
{
    struct holders now = holders_in(pool->layout, key);
    struct backend *destination = find_destination(pool, &now, key);
    bool present_is_older = false;
    micros time = clock_now();
    plan->count = 0;
    plan->has_destination = destination;
    for (const struct earlier_layout *earlier = pool->earlier; earlier < pool->earlier + pool->earlier_count;
         earlier++) {
        struct holders then =
            time > earlier->deadline ? (struct holders){ 0 } : holders_in(earlier->layout, key);
        bool includes_present = false;
        for (size_t i = 0; i < then.count; i++) {
            if (is_among(&now, then.at[i]) || then.at[i] == destination)
                includes_present = true;
            else
                add_source(plan,
                           (struct move_source){ then.at[i], .outranks_destination = !present_is_older });
        }
        present_is_older |= includes_present;
    }
}

/* Those who waited behind a move that left nothing behind need none of their own; the note tells them so. */
static void proceed(void *argument, bool is_complete)
{
    struct visit *visit = argument;
    const struct pool *pool = visit->pool;
    route_to_holders(visit->view, pool, visit->part);
    for (size_t i = 0; i < visit->layouts_counted; i++)
        pool->earlier[i].layout->moves_running--;
    turn_end(&visit->turn, is_complete ? pool : NULL);
    heap_give(visit, sizeof *visit);
}

static void on_granted(struct task *task)
{
    struct visit *visit = CONTAINER_OF(task, struct visit, turn.granted);
    const struct pool *pool = visit->pool;
    if (visit->turn.note == pool) {
        proceed(visit, true);
        return;
    }
    /* Counted before the deadlines are read, so that the warm-up cannot end under a move. */
    for (; visit->layouts_counted < pool->earlier_count; visit->layouts_counted++)
        pool->earlier[visit->layouts_counted].layout->moves_running++;
    struct move_plan plan;
    plan_move(pool, visit->part->command->key, &plan);
    move_start(visit->view, pool, visit->part->command, &plan, proceed, visit);
}

void route_through_warmup(struct view *view, const struct pool *pool, struct part *part)
{
    struct visit *visit = heap_take(sizeof *visit);
    if (visit) {
        *visit =
            (struct visit){ part, view, pool,
                            .turn = { .granted.run = on_granted, .loop = view->loop, .is_exclusive = true } };
        if (turn_ask(&visit->turn, TURN_MOVE, part->command->key))
            return;
        heap_give(visit, sizeof *visit);
    }
    part_fail(part, FAILURE_RESOURCES);
}
