/*
 * A read without a lock. It goes straight to the copy that would be asked first, and its hit counts if the
 * key's stamp shows that no write, move or flush_all of this process has overlapped it. The locks would then
 * have changed nothing. Otherwise the read goes again, with them; see settle for the exceptions.
 *
 * A moving key's owner may have a leftover, and another proxy may store the key at its previous owner at any
 * time. So no memory of a move can be trusted. As in a move, the previous owner is asked first, and the owner
 * only once that has nothing. Asked at once, they could answer from either side of another proxy's move.
 *
 * For a key that has yet to move, that would waste a round trip. So a bit, chosen by the key's hash, says
 * whether the key's last request under the locks found or left an item. A wrong bit costs only time.
 */
#include "route/copies.h"
#include "route/dispatch.h"
#include "route/key_stamp.h"
#include "route/trace.h"
#include "route/turns_private.h"

/* These win a lease or report earlier reads, so a second try would not get the same answer. */
static const uint64_t UNREPEATABLE = META_FLAG('R') | META_FLAG('h') | META_FLAG('l');

bool turn_read_suits(const struct command *command)
{
    return command->verb == VERB_GET || command->verb == VERB_GETS ||
           (command->verb == VERB_MG && !command->writes && !(command->flags & UNREPEATABLE));
}

static uint8_t *moved_byte(const struct turn *turn)
{
    return &turn->turns->moved[turn->place.hash % MOVED_BITS / 8];
}

static uint8_t moved_bit(const struct turn *turn)
{
    return (uint8_t)(1 << turn->place.hash % 8);
}

void turn_read_note_move(struct turn *turn, const struct outcome *outcome)
{
    enum verb verb = turn->original->command->verb;
    bool has_item = reply_is_success(outcome->reply.kind) && verb != VERB_DELETE && verb != VERB_MD;
    if (has_item && !turn->is_on_previous) /* or the two may be one server, which always has it */
        *moved_byte(turn) |= moved_bit(turn);
    else
        *moved_byte(turn) &= (uint8_t)~moved_bit(turn);
}

static bool is_undisturbed(const struct turn *turn)
{
    return !turn->earlier && stamp_read(turn->turns->scope, turn->place.hash) == turn->first_try.stamp;
}

static inline void accept_reply(struct turn *turn, const struct outcome *outcome)
{
    if (backend_is_remote(turn->first_try.backend))
        dispatch_count_remote(turn->turns->ref, turn->turns->pool, turn->original->command);
    turn_finish(turn, outcome);
}

/* Any mg of a stale item can win the right to refresh it. A second try would find that right taken. */
static bool has_won_lease(const struct turn *turn, const struct outcome *outcome)
{
    return turn->original->command->verb == VERB_MG && reply_is_success(outcome->reply.kind) &&
           reply_has_flag(&outcome->reply, 'W');
}

/*
 * For all but a hit that counts. The copies stage takes over a miss or a failure, so that the copy is not
 * asked, or waited for, twice. With one copy there is nowhere else to ask.
 */
OUT_OF_LINE static void settle(struct turn *turn, const struct outcome *outcome)
{
    bool is_valid = outcome->failure || (!reply_is_success(outcome->reply.kind) && is_undisturbed(turn));
    if (has_won_lease(turn, outcome) || (is_valid && turn->turns->pool->layout->copies == 1)) {
        accept_reply(turn, outcome);
        return;
    }
    /* On its way to the copies stage, a moving key may yet be moved. */
    turn->has_first_try = is_valid && (outcome->failure || !turn->asks_previous);
    if (turn->has_first_try) {
        turn->first_try.command = turn->original->command;
        outcome_keep(&turn->first_try.outcome, outcome);
    }
    turn_fall_back(turn);
}

static void on_reply(struct request *request, const struct outcome *outcome)
{
    struct turn *turn = CONTAINER_OF(request, struct turn, request);
    if (reply_is_success(outcome->reply.kind) && is_undisturbed(turn))
        accept_reply(turn, outcome);
    else
        settle(turn, outcome);
}

static inline void send_to(struct turn *turn, struct backend *backend, request_handler *on_end)
{
    turn->request.on_end = on_end;
    if (turn->trace)
        trace_dispatch(turn->trace, backend, turn->request.command);
    dispatch_checked(turn->turns->ref, turn->turns->pool, backend, &turn->request);
}

/* A move passes over a previous owner that fails, too. */
static void on_previous_reply(struct request *request, const struct outcome *outcome)
{
    struct turn *turn = CONTAINER_OF(request, struct turn, request);
    turn->is_on_previous = reply_is_success(outcome->reply.kind);
    if (!turn->is_on_previous && backend_serves_key(turn->first_try.backend, request->command->key))
        send_to(turn, turn->first_try.backend, on_reply);
    else
        turn_fall_back(turn);
}

/* A time that is a little old can only make a read ask a previous owner without need. */
static size_t count_moving(const struct warmups *warmups, micros now)
{
    size_t count = 0;
    for (size_t i = 0; i < warmups->count; i++)
        count += warmup_phase_at(&warmups->at[i], now) == WARMUP_MOVING;
    return count;
}

/*
 * Returns whether a moving key can be read without a lock. Reads leave alone the previous owners of warm-ups
 * that have stopped moving keys. An mg is not sent to a previous owner, since it could win a lease
 * there.
 */
OUT_OF_LINE static bool plan_for_moving_key(struct turn *turn)
{
    const struct pool *pool = turn->turns->pool;
    const struct command *command = turn->request.command;
    if (!pool_ref_of(turn->turns->ref, pool)->older_have_drained)
        return false;
    size_t moving = count_moving(&pool->warmups, loop_now(turn->turns->ref->loop));
    turn->asks_previous = moving > 0;
    return moving == 0 || (moving == pool->warmups.count && !turn->place.has_more_previous &&
                           verb_is_retrieval(command->verb) && (*moved_byte(turn) & moved_bit(turn)) &&
                           backend_serves_key(turn->place.previous, command->key));
}

static inline void note_start(struct turn *turn, struct backend *backend, uint64_t stamp)
{
    turn->state = TURN_LOCK_FREE;
    turn->first_try.stamp = stamp;
    turn->first_try.backend = backend;
}

OUT_OF_LINE static enum read_start start_in_any_case(struct turn *turn, uint64_t stamp)
{
    struct turns *turns = turn->turns;
    const struct command *command = turn->request.command;
    struct backend *backend = turn->place.owner;
    if (turns->pool->layout->spans_zones && backend_is_remote(backend) && command_suits_any_copy(command))
        backend = copies_first_in_zone(turns->pool->layout, command->key, turn->place.hash);
    if (!TAILQ_EMPTY(&turns->flushes) || !backend_serves_key(backend, command->key) ||
        (turn->place.previous && !plan_for_moving_key(turn)))
        return READ_NEEDS_LOCK;
    if (turn->earlier && (turn->earlier->state != TURN_LOCK_FREE || turn->earlier->needs_lock))
        return READ_MUST_WAIT;
    if (stamp_is_busy(stamp))
        return READ_NEEDS_LOCK;
    note_start(turn, backend, stamp);
    if (turn->asks_previous)
        send_to(turn, turn->place.previous, on_previous_reply);
    else
        send_to(turn, backend, on_reply);
    return READ_SENT;
}

/* The stamp is read before the journals, since a write that has ended may have left its key in one. */
enum read_start turn_read_start(struct turn *turn)
{
    struct turns *turns = turn->turns;
    struct backend *owner = turn->place.owner;
    uint64_t stamp = stamp_read(turns->scope, turn->place.hash);
    if (turn->place.previous || turn->earlier || turn->trace || stamp_is_busy(stamp) ||
        !TAILQ_EMPTY(&turns->flushes) ||
        backend_status(owner) & (BACKEND_DOWN | BACKEND_JOURNALED | BACKEND_REMOTE))
        return start_in_any_case(turn, stamp);
    note_start(turn, owner, stamp);
    send_to(turn, owner, on_reply);
    return READ_SENT;
}
