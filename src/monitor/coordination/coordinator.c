#include "monitor/coordination/private.h"

static struct witness *find_witness(const struct directory *directory, uint64_t id)
{
    const struct keymap_entry *entry = keymap_find(&directory->witnesses, SLICE_OF_OBJECT(id));
    return entry ? entry->pointer : NULL;
}

struct witness *coordinator_find(const struct coordinator *coordinator, uint64_t id)
{
    return find_witness(coordinator->directory, id);
}

struct coordinator *directory_find(const struct directory *directory, uint64_t target)
{
    const struct witness *witness = find_witness(directory, target);
    return witness ? witness->coordinator : NULL;
}

void coordinator_release(struct coordinator *coordinator)
{
    if (--coordinator->users)
        return;
    outbox_free(coordinator->outbox);
    layout_records_forget(coordinator);
    notices_free(coordinator->notices);
    follower_free(coordinator->follower);
    free(coordinator);
}

void coordinator_wake(struct coordinator *coordinator)
{
    if (coordinator->pool)
        loop_defer(coordinator->loop, &coordinator->advance);
}

struct notice coordinator_wish(const struct witness *witness, const struct notice *present)
{
    const struct coordinator *coordinator = witness->coordinator;
    return coordinator->pool->config->discover ? follower_wish(coordinator->follower, present)
                                               : notices_wish(coordinator->notices, witness, present);
}

bool coordinator_keeps(const struct coordinator *coordinator, const struct notice *notice)
{
    if (!coordinator->pool->config->discover)
        return notices_keep(coordinator->notices, notice);
    const struct notice own = follower_notice_of(coordinator->pool);
    return notice->at && notice->to == own.to;
}

bool coordinator_awaits_layout(const struct coordinator *coordinator)
{
    return coordinator->pool->config->discover ? follower_is_behind(coordinator->follower)
                                               : standing_awaits_layout(coordinator->notices);
}

static bool has_read_all_boards(const struct coordinator *coordinator)
{
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &coordinator->witnesses.entries, order) {
        const struct witness *witness = entry->pointer;
        if (!witness->read_at && !witness->is_failing)
            return false;
    }
    return !standing_awaits_layout(coordinator->notices);
}

static void stop_awaiting_boards(struct coordinator *coordinator)
{
    if (!atomic_exchange(&coordination_of(coordinator)->has_read_boards, true))
        runtime_wake_routing_threads(coordinator->directory->topology->runtime);
}

/*
 * Returns the time for which requests may still have to wait, or 0. A pool with `discover` gets its first
 * members only after the boards are read, so no request waits there.
 */
static micros await_boards(struct coordinator *coordinator)
{
    if (coordination_of(coordinator)->has_read_boards || coordinator->pool->layout->count == 0)
        return 0;
    micros left = coordinator->started + coordinator->pool->config->timeout - clock_now();
    if (coordinator->pool->awaits_boards && left > 0 && !has_read_all_boards(coordinator))
        return left;
    stop_awaiting_boards(coordinator);
    return 0;
}

/* Of two delays, where 0 is never. */
static micros sooner(micros a, micros b)
{
    return a && b ? MIN(a, b) : MAX(a, b);
}

static void on_advance(struct task *task)
{
    struct coordinator *coordinator = CONTAINER_OF(task, struct coordinator, advance);
    micros delay = coordinator->pool->config->discover ? follower_update(coordinator->follower)
                                                       : standing_update(coordinator->notices);
    delay = sooner(delay, await_boards(coordinator));
    delay = sooner(delay, outbox_advance(coordinator->outbox));
    if (delay && !timer_start(coordinator->timer, delay))
        event_active(coordinator->timer, EV_TIMEOUT, 0);
    if (coordinator->is_draining)
        loop_defer(coordinator->loop, coordinator->directory->on_change);
}

static void on_timer(evutil_socket_t fd, short what, void *coordinator)
{
    coordinator_wake(coordinator);
}

struct coordinator *coordinator_new(struct directory *directory, const struct pool *pool)
{
    struct coordinator *coordinator = malloc(sizeof *coordinator);
    if (!coordinator)
        return NULL;
    struct loop *loop = runtime_main_loop(directory->topology->runtime);
    *coordinator = (struct coordinator){ pool,
                                         directory,
                                         loop,
                                         record_pool_id(pool->config->name),
                                         .users = 1,
                                         .advance.run = on_advance,
                                         .started = clock_now() };
    keymap_init(&coordinator->witnesses);
    coordinator->outbox = outbox_new(coordinator);
    coordinator->notices = notices_new(coordinator);
    coordinator->follower = follower_new(coordinator);
    if (coordinator->outbox && coordinator->notices && coordinator->follower)
        coordinator->timer = evtimer_new(loop->base, on_timer, coordinator);
    if (coordinator->timer)
        return coordinator;
    coordinator_release(coordinator);
    return NULL;
}

static void remove_witness(struct coordinator *coordinator, struct keymap_entry *entry)
{
    struct witness *witness = entry->pointer;
    struct keymap *by_id = &coordinator->directory->witnesses;
    struct keymap_entry *named = keymap_find(by_id, SLICE_OF_OBJECT(witness->id));
    if (named && named->pointer == witness)
        keymap_remove(by_id, named);
    if (witness->backend->hints.witness == witness) {
        witness->backend->hints.witness = NULL;
        witness->backend->journal.has_grace = false;
    }
    keymap_remove(&coordinator->witnesses, entry);
    witness_retire(witness);
}

/*
 * Gives the backend a witness if it has none, and moves that to the end of the list. False if memory runs
 * out.
 */
static bool keep_witness(struct coordinator *coordinator, struct backend *backend)
{
    struct keymap_entry *entry = keymap_find(&coordinator->witnesses, SLICE_OF_OBJECT(backend));
    if (entry && ((struct witness *)entry->pointer)->id != backend->hints.id)
        remove_witness(coordinator, entry);
    entry = keymap_add(&coordinator->witnesses, SLICE_OF_OBJECT(backend));
    if (entry && !entry->pointer && (entry->pointer = witness_new(coordinator, backend)))
        backend->journal.has_grace = true;
    struct witness *witness = entry ? entry->pointer : NULL;
    if (!witness) {
        if (entry)
            keymap_remove(&coordinator->witnesses, entry);
        return false;
    }
    keymap_move_to_end(&coordinator->witnesses, entry);
    backend->hints.witness = witness;
    struct keymap_entry *named = keymap_add(&coordinator->directory->witnesses, SLICE_OF_OBJECT(witness->id));
    if (named)
        named->pointer = witness;
    return named;
}

static void raise_ranks(const struct layout *layout, enum rank from, enum rank to)
{
    for (size_t i = 0; i < layout->count; i++) {
        struct witness *witness = layout->backends[i]->hints.witness;
        if (witness && witness->rank == from)
            witness->rank = to;
    }
}

/* In a resize, the backends that both layouts have are the ones whose boards every proxy reads. */
void coordinator_rank_witnesses(struct coordinator *coordinator)
{
    const struct pool *pool = coordinator->pool;
    const struct foreign_layout *foreign = pool->standing->foreign;
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &coordinator->witnesses.entries, order)
        ((struct witness *)entry->pointer)->rank = RANK_LEAVING;
    raise_ranks(pool_final_layout(pool), RANK_LEAVING, RANK_JOINING);
    if (pool->resize.from)
        raise_ranks(pool->resize.from, RANK_JOINING, RANK_STAYING);
    for (size_t i = 0; foreign && i < foreign->count; i++) {
        struct witness *witness = coordinator_find(coordinator, foreign->ids[i]);
        if (witness)
            witness->rank = RANK_STAYING;
    }
}

/* For a pool that takes up or gives up `discover`, or looks another name up. */
static void forget_notices(struct coordinator *coordinator)
{
    if (coordinator->pool->awaits_boards)
        stop_awaiting_boards(coordinator);
    standing_reset(coordinator->notices);
    follower_reset(coordinator->follower);
}

bool coordinator_follow(struct coordinator *coordinator, const struct pool *pool)
{
    const struct discover_config *before = coordinator->pool->config->discover,
                                 *after = pool->config->discover;
    if ((before || after) && !discover_is_same_source(before, after))
        forget_notices(coordinator);
    const struct standing_state *standing = coordinator->pool->standing;
    coordinator->pool = pool;
    bool ok = true;
    size_t kept = 0;
    for (size_t i = 0; i < pool->backend_count; i++) {
        ok &= keep_witness(coordinator, pool->backends[i].backend);
        kept += keymap_find(&coordinator->witnesses, SLICE_OF_OBJECT(pool->backends[i].backend)) != NULL;
    }
    while (coordinator->witnesses.count > kept)
        remove_witness(coordinator, TAILQ_FIRST(&coordinator->witnesses.entries));
    coordinator_rank_witnesses(coordinator);
    layout_records_forget(coordinator);
    if (!after)
        notices_follow(coordinator->notices);
    if (!after && pool->standing != standing)
        standing_renew(coordinator->notices, standing);
    outbox_follow(coordinator->outbox);
    coordinator_wake(coordinator);
    return ok;
}

void coordinator_add_hint(struct coordinator *coordinator, struct queued_hint *hint)
{
    outbox_add(coordinator->outbox, hint);
    coordinator_wake(coordinator);
}

void coordinator_drain(struct coordinator *coordinator)
{
    coordinator->is_draining = true;
    outbox_follow(coordinator->outbox);
    coordinator_wake(coordinator);
}

bool coordinator_is_idle(const struct coordinator *coordinator)
{
    return !coordinator->advance.is_queued && !coordinator->deliveries &&
           !outbox_is_busy(coordinator->outbox);
}

void coordinator_end_waits(struct coordinator *coordinator)
{
    stop_awaiting_boards(coordinator);
    outbox_end_waits(coordinator->outbox);
}

void coordinator_close(struct coordinator *coordinator)
{
    stop_awaiting_boards(coordinator);
    outbox_close(coordinator->outbox);
    standing_reset(coordinator->notices);
    follower_reset(coordinator->follower);
    while (coordinator->witnesses.count)
        remove_witness(coordinator, TAILQ_FIRST(&coordinator->witnesses.entries));
    loop_cancel(coordinator->loop, &coordinator->advance);
    event_free(coordinator->timer);
    coordinator->pool = NULL;
    coordinator_release(coordinator);
}
