/*
 * A read that goes without a lock is not in the lock's queue, so that queue alone no longer keeps a key's
 * requests in order. A get could overtake a set that waits for its lock. And a get that misses, and goes
 * again with the lock, could see a set that came after it.
 *
 * So each worker lists its requests for each key, in a table that no other thread sees. A request's place in
 * that list is its turn. Neighbours of one kind run side by side, and the other kind waits for them to end:
 *
 * - A read goes without a lock if it is the first, or if the one before it has done so and will stay so.
 * - Any other request goes on to the locks if it is the first, or if the one before it has. The locks keep
 * the order from there.
 * - A read's reply counts only if the read is the first by then. Otherwise it follows the one before it to
 * the locks, or that one could return a newer value than it does.
 *
 * A read waits for an earlier request that needs locks, and does not join it there. Otherwise one write would
 * keep a hot key's reads on the locks for ever.
 *
 * Keys with the same 32-bit hash count as one, which can only make a request wait without need.
 */
#include "route/turns.h"

#include "route/dispatch.h"
#include "route/turns_private.h"

/* The pages that are never used take no memory. Returns NULL if memory runs out. */
OUT_OF_LINE static struct turns *turns_new(struct generation_ref *ref, const struct pool *pool)
{
    struct turns *turns = calloc(1, sizeof *turns + (pool->warmups.count ? MOVED_BITS / 8 : 0));
    if (!turns)
        return NULL;
    turns->ref = ref;
    turns->pool = pool;
    turns->scope = pool->chain.lock_scope;
    TAILQ_INIT(&turns->flushes);
    return pool_ref_of(ref, pool)->turns = turns;
}

static inline struct turn *turn_take(struct turns *turns)
{
    enum { PREFETCH_DISTANCE = 4 };
    if (turns->spare_count > PREFETCH_DISTANCE)
        request_prefetch(turns->spares[turns->spare_count - 1 - PREFETCH_DISTANCE]);
    if (turns->spare_count)
        return turns->spares[--turns->spare_count];
    if (turns->reserve_used < TURNS_RESERVED)
        return &turns->reserve[turns->reserve_used++];
    return heap_alloc(sizeof(struct turn));
}

static void turn_give_back(struct turns *turns, struct turn *turn)
{
    if ((uintptr_t)turn - (uintptr_t)turns->reserve >= sizeof turns->reserve)
        heap_free(turn, sizeof *turn);
    else
        turns->spares[turns->spare_count++] = turn;
}

/* Where the key's latest turn is, or would be. */
static struct turn **find_latest(struct turns *turns, uint32_t hash)
{
    struct turn **link = &turns->buckets[hash % TURN_BUCKETS];
    while (*link && (*link)->place.hash != hash)
        link = &(*link)->next;
    return link;
}

static void add_to_list(struct turns *turns, struct turn *turn)
{
    struct turn **link = find_latest(turns, turn->place.hash), *earlier = *link;
    turn->earlier = earlier;
    turn->later = turn->next = NULL;
    if (earlier) {
        earlier->later = turn;
        turn->next = earlier->next;
    }
    *link = turn;
}

static void take_off_list(struct turns *turns, struct turn *turn)
{
    struct turn *earlier = turn->earlier;
    if (earlier)
        earlier->later = turn->later;
    if (turn->later) {
        turn->later->earlier = earlier;
        return;
    }
    if (earlier)
        earlier->next = turn->next;
    *find_latest(turns, turn->place.hash) = earlier ? earlier : turn->next;
}

static void on_locking_end(struct request *request, const struct outcome *outcome)
{
    struct turn *turn = CONTAINER_OF(request, struct turn, request);
    if (turn->place.previous)
        turn_read_note_move(turn, outcome);
    if (turn->is_in_flush_hold)
        flush_hold_leave(&turn->turns->flush_hold);
    struct block *kept = turn->has_first_try ? turn->first_try.outcome.reply.bytes.block : NULL;
    turn_finish(turn, outcome);
    block_release(kept);
}

static void note_woken(struct turns *turns, struct turn *turn)
{
    if (!turn || turn->state != TURN_WAITING)
        return;
    turn->state = TURN_WOKEN;
    turn->request.next = NULL;
    if (turns->first_woken)
        turns->last_woken->request.next = &turn->request;
    else
        turns->first_woken = turn;
    turns->last_woken = turn;
}

OUT_OF_LINE static void send_to_locks(struct turn *turn)
{
    struct turns *turns = turn->turns;
    struct route route = route_after(turns->ref, turns->pool, &TURNS_STAGE);
    route.trace = turn->trace;
    route.stand_in_used = turn->stand_in_used;
    route.hash = turn->place.hash;
    route.is_moving = turn->place.previous;
    route.is_first_for_key = !turn->earlier;
    route.first_try = turn->has_first_try ? &turn->first_try : NULL;
    turn->is_in_flush_hold = !turn->earlier && pool_ref_of(turns->ref, turns->pool)->older_have_drained &&
                             flush_hold_join(&turns->flush_hold, turns->pool, turns->ref->loop->index);
    route.barriers_passed = turn->is_in_flush_hold ? BARRIER_FLUSH : 0;
    turn->state = TURN_LOCKING;
    turn->request.on_end = on_locking_end;
    turns->before_locks--;
    route_next(&route, &turn->request);
}

/* Starts a turn that is waiting, if it may start. Returns whether it has, and it may then have ended too. */
ALWAYS_INLINE static bool try_to_start(struct turn *turn)
{
    if (!turn->needs_lock) {
        enum read_start start = turn_read_start(turn);
        if (start != READ_NEEDS_LOCK)
            return start == READ_SENT;
        turn->needs_lock = true;
    }
    if (turn->earlier && turn->earlier->state != TURN_LOCKING)
        return false;
    send_to_locks(turn);
    return true;
}

static struct turn *take_woken(struct turns *turns)
{
    struct turn *turn = turns->first_woken;
    if (!turn)
        return NULL;
    struct request *next = turn->request.next;
    turns->first_woken = next ? CONTAINER_OF(next, struct turn, request) : NULL;
    turn->state = TURN_WAITING;
    return turn;
}

/*
 * A turn that starts can end at once and wake the next, so this loops where recursion could run out of stack.
 * A turn that is waiting cannot end, so `later` lasts until it has been noted.
 */
OUT_OF_LINE static void wake(struct turns *turns, struct turn *first)
{
    note_woken(turns, first);
    if (turns->is_waking)
        return;
    turns->is_waking = true;
    for (struct turn *turn; (turn = take_woken(turns));) {
        struct turn *later = turn->later && turn->later->state == TURN_WAITING ? turn->later : NULL;
        if (try_to_start(turn))
            note_woken(turns, later);
    }
    turns->is_waking = false;
    for (struct task *task; turns->before_locks == 0 && (task = TAILQ_FIRST(&turns->flushes));) {
        TAILQ_REMOVE(&turns->flushes, task, queue);
        task->run(task);
    }
}

void turn_finish(struct turn *turn, const struct outcome *outcome)
{
    struct turns *turns = turn->turns;
    struct request *original = turn->original;
    struct turn *later = turn->later;
    turns->before_locks -= turn->state != TURN_LOCKING;
    take_off_list(turns, turn);
    turn_give_back(turns, turn);
    if ((later && later->state == TURN_WAITING) || !TAILQ_EMPTY(&turns->flushes))
        wake(turns, later);
    request_end(original, outcome);
}

/* The reads that are under way behind it will follow it, so no more may join them. */
void turn_fall_back(struct turn *turn)
{
    turn->state = TURN_WAITING;
    turn->needs_lock = true;
    for (struct turn *later = turn->later; later && later->state == TURN_LOCK_FREE && !later->needs_lock;
         later = later->later)
        later->needs_lock = true;
    wake(turn->turns, turn);
}

/* `route` is NULL if the earlier stages have been skipped. */
ALWAYS_INLINE static void take_turn(struct generation_ref *ref, const struct pool *pool,
                                    const struct route *route, const struct key_place *place,
                                    struct request *request)
{
    struct turns *turns = pool_ref_of(ref, pool)->turns;
    struct turn *turn = turns || (turns = turns_new(ref, pool)) ? turn_take(turns) : NULL;
    if (!turn) {
        dispatch_fail_no_memory(pool, request);
        return;
    }
    turn->request.command = request->command;
    turn->request.prefetch_hint = stamp_of_key(turns->scope, place->hash);
    turn->original = request;
    turn->turns = turns;
    turn->place = *place;
    turn->trace = route ? route->trace : NULL;
    turn->stand_in_used = route ? route->stand_in_used : NULL;
    turn->state = TURN_WAITING;
    turn->needs_lock = !turn_read_suits(request->command);
    turn->has_first_try = turn->asks_previous = turn->is_on_previous = false;
    turns->before_locks++;
    add_to_list(turns, turn);
    try_to_start(turn);
}

/* No request for such a key takes a key lock here, so none needs a turn. */
static bool is_plain(const struct pool *pool, const struct key_place *place)
{
    return !place->previous && pool->layout->copies == 1;
}

OUT_OF_LINE static void send_on(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct route route = route_after(ref, pool, &TURNS_STAGE);
    route_next(&route, request);
}

void turns_send(struct generation_ref *ref, const struct pool *pool, const struct key_place *place,
                struct request *request)
{
    if (!is_plain(pool, place))
        take_turn(ref, pool, NULL, place, request);
    else if (backend_is_up(place->owner))
        dispatch_untraced(ref, pool, place->owner, request);
    else
        send_on(ref, pool, request);
}

void turns_prefetch(const struct pool_ref *pool_ref, const struct key_place *places, size_t count)
{
    const struct turns *turns = pool_ref->turns;
    for (size_t i = 0; turns && i < count; i++) {
        if (is_plain(turns->pool, &places[i]))
            continue;
        prefetch(&turns->buckets[places[i].hash % TURN_BUCKETS]);
        prefetch(stamp_of_key(turns->scope, places[i].hash));
        if (places[i].previous)
            prefetch(&turns->moved[places[i].hash % MOVED_BITS / 8]);
    }
}

static void handle(const struct route *route, struct request *request)
{
    struct key_place place;
    key_place_find(route->pool, request->command, &place);
    if (!is_plain(route->pool, &place)) {
        take_turn(route->ref, route->pool, route, &place, request);
        return;
    }
    struct route rest = *route;
    rest.owner = place.owner;
    route_next(&rest, request);
}

void turns_await_locks(struct pool_ref *pool_ref, struct task *task)
{
    struct turns *turns = pool_ref->turns;
    if (turns && turns->before_locks)
        TAILQ_INSERT_TAIL(&turns->flushes, task, queue);
    else
        task->run(task);
}

static bool applies(const struct pool *pool)
{
    return pool->layout->copies > 1 || pool->warmups.count > 0;
}

const struct stage TURNS_STAGE = { .applies = applies, .handle = handle };
