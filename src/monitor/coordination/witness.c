/* Reads a witness's board, and starts what that calls for. */
#include "monitor/coordination/witness.h"

#include "backend/health.h"
#include "monitor/coordination/private.h"

/*
 * Every so many probes, it checks the layout of its notice, and whether a target that it lacks still has a
 * list.
 */
enum { PROBES_BETWEEN_CHECKS = 300 };

/* Enough to read a board and deliver what it lists. */
enum { PROBES_AFTER_LAST_USE = 3 };

struct witness *witness_new(struct coordinator *coordinator, struct backend *backend)
{
    struct witness *witness = malloc(sizeof *witness);
    if (!witness)
        return NULL;
    *witness = (struct witness){ coordinator, backend_hold(backend), backend->hints.id, .references = 1,
                                 .is_capable = backend_can_keep_records(backend) };
    keymap_init(&witness->backlogs);
    return witness;
}

struct witness *witness_hold(struct witness *witness)
{
    witness->references++;
    return witness;
}

void witness_release(struct witness *witness)
{
    if (!witness || --witness->references)
        return;
    ASSERT(witness->backlogs.count == 0);
    backend_release(witness->backend);
    free(witness);
}

/* `target` is NULL if the backlog is not to count for any backend. */
static void count_for(struct backlog *backlog, struct backend *target)
{
    if (backlog->counted == target)
        return;
    if (backlog->counted) {
        backlog->counted->hints.boards--;
        backend_release(backlog->counted);
    }
    backlog->counted = target ? backend_hold(target) : NULL;
    if (target)
        target->hints.boards++;
}

void witness_settle_backlog(struct witness *witness, struct backlog *backlog)
{
    if (backlog->is_listed)
        return;
    count_for(backlog, NULL);
    if (backlog->is_busy)
        return;
    keymap_remove(&witness->backlogs, keymap_find(&witness->backlogs, SLICE_OF_OBJECT(backlog->target)));
    free(backlog);
}

static void unlist_all(struct witness *witness)
{
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &witness->backlogs.entries, order)
        ((struct backlog *)entry->pointer)->is_listed = false;
}

static void settle_all(struct witness *witness)
{
    for (struct keymap_entry *next, *entry = TAILQ_FIRST(&witness->backlogs.entries); entry; entry = next) {
        next = TAILQ_NEXT(entry, order);
        witness_settle_backlog(witness, entry->pointer);
    }
}

void witness_retire(struct witness *witness)
{
    witness->is_gone = true;
    unlist_all(witness);
    settle_all(witness);
    witness_release(witness);
}

bool witness_can_keep(const struct witness *witness)
{
    return !witness->is_gone && witness->is_capable && !witness->is_failing &&
           witness->backend->presence == PRESENCE_LISTED && witness->backend->failures_in_a_row == 0 &&
           clock_now() >= witness->full_until;
}

static struct backlog *find_backlog(const struct witness *witness, uint64_t target)
{
    const struct keymap_entry *entry = keymap_find(&witness->backlogs, SLICE_OF_OBJECT(target));
    struct backlog *backlog = entry ? entry->pointer : NULL;
    return backlog && backlog->is_listed ? backlog : NULL;
}

bool witness_lacks(const struct witness *witness, uint64_t target, micros time)
{
    return witness->read_at > time && !find_backlog(witness, target);
}

/* Returns false if memory runs out. */
static bool list_target(struct witness *witness, uint64_t target)
{
    struct keymap_entry *entry = keymap_add(&witness->backlogs, SLICE_OF_OBJECT(target));
    if (entry && !entry->pointer)
        entry->pointer = calloc(1, sizeof(struct backlog));
    struct backlog *backlog = entry ? entry->pointer : NULL;
    if (!backlog) {
        if (entry)
            keymap_remove(&witness->backlogs, entry);
        return false;
    }
    backlog->target = target;
    backlog->is_listed = true;
    return true;
}

/* Until it has read the notices and their layout, it cannot tell where the other proxies may have a key. */
static bool may_deliver(const struct coordinator *coordinator)
{
    return !coordinator->is_draining && coordination_of(coordinator)->has_read_boards &&
           !coordinator_awaits_layout(coordinator);
}

/*
 * A delivery also takes the key from the backends that serve it meanwhile, so for a target that is absent it
 * is left to a proxy that still uses it. But this one may have been the last, and its last writes there have
 * made the stand-ins' values old.
 */
static bool is_in_use(const struct witness *target)
{
    micros since = target->backend->held_down_since;
    return !since || (target->coordinator->pool->config->failover != FAILOVER_NONE &&
                      clock_now() - since < PROBES_AFTER_LAST_USE * target->backend->probe_interval);
}

/* As for a repair, a write that timed out must have had its time to land before the delete is sent. */
static void deliver_if_possible(struct witness *witness, struct backlog *backlog, struct witness *target)
{
    const struct backend *backend = target->backend;
    if (!backlog->is_busy && backend->hints.answers_since && !backend->failures_in_a_row &&
        is_in_use(target) && !witness->is_failing && witness->is_capable && may_deliver(witness->coordinator))
        delivery_start(witness, backlog, target);
}

/* Returns false if the pool has no such target. */
static bool act_on_backlog(struct witness *witness, struct backlog *backlog)
{
    struct coordinator *coordinator = witness->coordinator;
    struct witness *target = coordinator_find(coordinator, backlog->target);
    bool is_known = target && target->coordinator == coordinator;
    count_for(backlog, is_known ? target->backend : NULL);
    if (!is_known)
        return false;
    if (!coordination_of(coordinator)->has_read_boards && witness->is_capable)
        health_hold_down(target->backend,
                         "has missed writes of other proxies; it is down until their hints are delivered");
    deliver_if_possible(witness, backlog, target);
    return true;
}

/*
 * Returns how many unknown targets it has put in `unknown`, to be taken off the board if they have no list.
 */
static size_t act_on_backlogs(struct witness *witness, const struct board *board,
                              uint64_t unknown[TARGETS_IN_EDIT_MAX])
{
    size_t count = 0;
    micros now = clock_now();
    for (size_t i = 0; i < board->count; i++) {
        struct backlog *backlog = find_backlog(witness, board->targets[i]);
        if (!backlog || act_on_backlog(witness, backlog) || now < backlog->next_check ||
            witness->is_editing || count == TARGETS_IN_EDIT_MAX)
            continue;
        backlog->next_check = now + PROBES_BETWEEN_CHECKS * witness->backend->probe_interval;
        unknown[count++] = backlog->target;
    }
    return count;
}

static bool is_as_wished(const struct witness *witness, const struct board *board)
{
    struct notice wish = coordinator_wish(witness, &board->notice);
    return !board->is_untidy && notice_equals(&wish, &board->notice);
}

static void take_board(struct witness *witness, const struct board *board)
{
    bool is_whole = true;
    unlist_all(witness);
    for (size_t i = 0; i < board->count; i++)
        is_whole &= list_target(witness, board->targets[i]);
    settle_all(witness);
    witness->notice = board->notice;
    if (is_whole)
        witness->read_at = witness->reading_since;
    uint64_t unknown[TARGETS_IN_EDIT_MAX];
    size_t count = act_on_backlogs(witness, board, unknown);
    bool must_edit = !is_as_wished(witness, board);
    witness->must_withdraw &= must_edit;
    if ((must_edit || count) && witness_can_keep(witness))
        board_edit(witness, unknown, count);
    if (coordinator_keeps(witness->coordinator, &board->notice) &&
        ++witness->notice_readings % PROBES_BETWEEN_CHECKS == 0)
        layout_records_check(witness);
}

static void check_capabilities(struct witness *witness)
{
    witness->is_capable = backend_can_keep_records(witness->backend);
    if (!witness->is_capable && !witness->has_warned)
        backend_log(witness->backend, LOG_WARN,
                    "cannot keep hints or notices, which needs memcached " LEAST_VERSION_FOR_COPYING
                    " or later, without -C");
    witness->has_warned = !witness->is_capable;
}

static void on_board_read(void *context, const struct outcome *outcome)
{
    struct witness *witness = context;
    witness->is_reading = false;
    if (witness->is_gone)
        return;
    struct notice before = witness->notice;
    bool was_unread = witness->was_unread;
    witness->was_unread = outcome->failure;
    if (!outcome->failure) {
        struct board board;
        check_capabilities(witness);
        board_read(record_value(outcome), &board);
        take_board(witness, &board);
    }
    struct coordinator *coordinator = witness->coordinator;
    if (!coordination_of(coordinator)->has_read_boards || outcome->failure || was_unread ||
        !notice_equals(&before, &witness->notice))
        coordinator_wake(coordinator);
}

void witness_read_board(struct backend *backend)
{
    struct witness *witness = backend->hints.witness;
    if (!witness || witness->is_reading)
        return;
    witness->is_reading = true;
    witness->reading_since = clock_now();
    record_send(witness, &(struct record_command){ RECORD_GET, RECORD_BOARD, .id = witness->coordinator->id },
                NULL, on_board_read, witness);
}

/* A backend that is down gets its hints at once, and not only when the witnesses are next read. */
void witness_note_probe(struct backend *backend)
{
    struct witness *target = backend->hints.witness;
    if (!target || !backend->hints.boards || backend_is_up(backend))
        return;
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &target->coordinator->witnesses.entries, order) {
        struct backlog *backlog = find_backlog(entry->pointer, target->id);
        if (backlog)
            deliver_if_possible(entry->pointer, backlog, target);
    }
}

/* A witness that cannot be read is not waited for, or one dead backend would keep another down. */
static bool may_have_hints(const struct witness *witness, const struct witness *target)
{
    micros since = MAX(target->backend->hints.answers_since, target->backend->hints.reconnected_at);
    if (witness == target || witness->is_failing || (witness->read_at && !witness->is_capable))
        return false;
    const struct backlog *backlog = find_backlog(witness, target->id);
    return backlog ? backlog->delivered_to < since : witness->read_at < since;
}

bool witness_awaits_hints(const struct backend *backend)
{
    const struct witness *target = backend->hints.witness;
    if (!target)
        return false;
    if (target->coordinator->pool->config->discover && coordinator_awaits_layout(target->coordinator))
        return true;
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &target->coordinator->witnesses.entries, order) {
        if (!backend->hints.answers_since || may_have_hints(entry->pointer, target))
            return true;
    }
    return false;
}
