/*
 *   idle -> claiming -> listing -> settling -> done
 *    ^         |         |  ^         |
 *    |         |         |  '---------|  a listing that can miss keys is repeated until it finds no work
 *    '---------'---------'------------'  a fault, or a key that could not be put in place
 */
#include "monitor/sweep/pass.h"

#include "monitor/sweep/claim.h"
#include "monitor/sweep/keys.h"
#include "monitor/sweep/pace.h"
#include "monitor/sweep/repeats.h"
#include "monitor/sweep/same_server.h"

enum {
    FAULTS_BEFORE_WARNING = 8,
    PROBES_BETWEEN_TRIES_MOST = 30,
    PROBES_BEFORE_GIVING_UP = 60,
};

static const char NOT_RECENT[] = "it is not memcached " LEAST_VERSION_FOR_COPYING " or later";

static const micros FIRST_RETRY_DELAY = 100 * MILLISECOND;
static const micros LEAST_BEFORE_GIVING_UP = 10 * SECOND;

/*
 * After a read, memcached can hold a reference to the item until its LRU maintainer next wakes, which on a
 * quiet server takes up to a second. Every listing that can miss keys skips the item meanwhile.
 */
static const micros ITEMS_HELD_MOST = 1200 * MILLISECOND;

enum step { STEP_IDLE, STEP_CLAIMING, STEP_LISTING, STEP_SETTLING, STEP_DONE, STEP_GIVEN_UP, STEP_CLOSED };

struct pass {
    const struct route *route;
    struct backend *backend;
    struct loop *loop;
    struct task advance, *on_stop;
    enum step step;

    uint64_t work;
    struct claim *claim;
    size_t next_member;      /* to check for being the same server */
    struct backend *checked; /* the one before it */
    uint64_t serial;         /* of the generation whose other pools were checked for that */
    struct listing *listing;
    struct sweep_keys keys;
    struct pace pace;

    /* Of the latest listing. */
    micros listing_began;
    uint64_t size, listed;
    bool is_known, can_miss_keys;

    /* Of the listings before it that went well. */
    struct repeats repeats;
    uint64_t listed_before;
    micros items_held_until; /* at the latest, of those that were read before the first */

    unsigned failed_tries; /* in a row */
    unsigned faults;       /* those of them that were not another proxy's turn */
    bool has_warned;
    micros retry_at, down_since;
};

static const struct pool *pool_of(const struct pass *pass)
{
    return pass->route->pool;
}

static bool is_removed(const struct pass *pass)
{
    return !layout_lists(pool_of(pass)->layout, pass->backend) && !pass->keys.is_joining;
}

static void stop(struct pass *pass, enum step step)
{
    listing_close(pass->listing);
    claim_release(pass->claim);
    pass->listing = NULL;
    pass->claim = NULL;
    pass->step = step;
    if (step != STEP_CLOSED)
        loop_defer(pass->loop, pass->on_stop);
}

static void give_up(struct pass *pass, const char *reason)
{
    if (!pass->backend->has_warned_of_sweep)
        backend_log(pass->backend, LOG_WARN,
                    "cannot be swept: %s. Keys that it loses stay behind, and it refills no copies", reason);
    pass->backend->has_warned_of_sweep = true;
    stop(pass, STEP_GIVEN_UP);
}

static void try_later(struct pass *pass)
{
    micros probe_interval = pool_of(pass)->config->probe_interval;
    micros delay = MIN(probe_interval, FIRST_RETRY_DELAY) << MIN(pass->failed_tries, 24U);
    pass->retry_at = clock_now() + MIN(delay, PROBES_BETWEEN_TRIES_MOST * probe_interval);
    pass->failed_tries++;
    pass->listed = 0;
    counter_add(&route_counters(pass->route)->sweep_retries, 1);
    stop(pass, STEP_IDLE);
}

/* For a fault. A backend that is down has had a warning of its own. */
static void retry(struct pass *pass, const char *reason)
{
    bool warns = ++pass->faults >= FAULTS_BEFORE_WARNING && !pass->has_warned && backend_is_up(pass->backend);
    pass->has_warned |= warns;
    backend_log(pass->backend, warns ? LOG_WARN : LOG_DEBUG, "is not swept yet: %s; the sweep goes on trying",
                reason);
    try_later(pass);
}

static bool has_become_shared(struct pass *pass)
{
    const struct generation *generation = pass->route->ref->generation;
    if (pass->serial == generation->serial)
        return false;
    pass->serial = generation->serial;
    return same_server_in_other_pool(generation, pool_of(pass), pass->backend);
}

static void begin_listing(struct pass *pass)
{
    pass->listing = listing_open(pass->loop, pass->backend, &pass->advance);
    pass->keys.has_failed = false;
    pass->keys.misplaced = 0;
    pass->listing_began = clock_now();
    if (pass->repeats.listings == 0)
        pass->items_held_until = pass->listing_began + ITEMS_HELD_MOST;
    pass->serial = 0;
    pass->step = STEP_LISTING;
    if (pass->listing)
        loop_defer(pass->loop, &pass->advance);
    else
        retry(pass, "out of memory");
}

static void use_claim(struct pass *pass)
{
    struct backend *other = same_server_next_candidate(pool_of(pass), pass->backend, &pass->next_member);
    pass->checked = other;
    if (!backend_is_recent_memcached(pass->backend))
        give_up(pass, NOT_RECENT);
    else if (!other)
        begin_listing(pass);
    else if (backend_is_up(other))
        claim_look_at(pass->claim, other);
    else
        retry(pass, "a backend that was added is down");
}

static void await_claim(struct pass *pass)
{
    switch (claim_state(pass->claim)) {
    case CLAIM_PENDING:
        return;
    case CLAIM_HELD:
        use_claim(pass);
        return;
    case CLAIM_TAKEN:
        try_later(pass);
        return;
    case CLAIM_NOT_NEEDED:
        stop(pass, STEP_DONE);
        return;
    case CLAIM_FAILED:
        retry(pass, "a request failed");
        return;
    case CLAIM_SEEN_ELSEWHERE:
        /* If the two addresses resolve alike, each key's owner is known to be the same server. */
        if (backend_is_same_server(pass->checked, pass->backend) && !pass->keys.is_joining)
            use_claim(pass);
        else
            give_up(pass, "the pool still has the same server, at another address");
        return;
    }
}

static void end_listing(struct pass *pass, enum listing_status status)
{
    if (status == LISTING_REFUSED) {
        give_up(pass, listing_reason(pass->listing));
    } else if (status != LISTING_ENDED) {
        retry(pass, listing_reason(pass->listing));
    } else {
        listing_close(pass->listing);
        pass->listing = NULL;
        pass->step = STEP_SETTLING;
        loop_defer(pass->loop, &pass->advance);
    }
}

static void take_keys(struct pass *pass)
{
    enum listing_status status = LISTING_KEY;
    struct listed_key listed;
    pace_update(&pass->pace, pool_of(pass)->config->sweep_rate, clock_now());
    while (pace_allows(&pass->pace) && sweep_keys_have_room(&pass->keys) &&
           (status = listing_next(pass->listing, &listed)) == LISTING_KEY) {
        pace_take(&pass->pace, sweep_keys_add(&pass->keys, pass->route, &listed) ? listed.item_size : 0);
        counter_add(&route_counters(pass->route)->keys_listed, 1);
        pass->listed++;
    }
    if (pass->listed || status == LISTING_ENDED) {
        pass->size = listing_size(pass->listing);
        pass->can_miss_keys = !listing_is_complete(pass->listing);
        pass->is_known = true;
    }
    if (status > LISTING_WAITS)
        end_listing(pass, status);
}

static bool may_have_missed_held_items(const struct pass *pass)
{
    return pass->can_miss_keys && pass->listed != pass->size && pass->listing_began < pass->items_held_until;
}

/* A removed backend's journal goes with it, so the keys in it must be deleted first. */
static void settle(struct pass *pass)
{
    bool awaits_repair = (backend_status(pass->backend) & BACKEND_JOURNALED) && is_removed(pass);
    if (pass->keys.under_way || (awaits_repair && backend_is_up(pass->backend)))
        return;
    if (pass->keys.has_failed || awaits_repair) {
        retry(pass, "some keys could not be put in place, since a backend failed or had no room");
        return;
    }
    bool awaits_release = may_have_missed_held_items(pass);
    if (awaits_release && clock_now() < pass->items_held_until)
        return;
    pass->listed_before += pass->listed;
    pass->listed = pass->failed_tries = pass->faults = 0;
    pass->backend->has_warned_of_sweep = false;
    if (pass->can_miss_keys &&
        (repeats_need_another(&pass->repeats, pass->keys.misplaced) || awaits_release)) {
        begin_listing(pass);
        return;
    }
    claim_note_work_done(pass->claim);
    stop(pass, STEP_DONE);
}

/*
 * A backend that stays in the pool is waited for, however long. One that was removed may be gone for good,
 * and in a pool with `discover` that is how it usually leaves.
 */
static void watch_outage(struct pass *pass)
{
    micros now = clock_now();
    if (backend_is_up(pass->backend))
        pass->down_since = 0;
    else if (!pass->down_since)
        pass->down_since = now;
    const struct pool *pool = pool_of(pass);
    micros patience = MAX(PROBES_BEFORE_GIVING_UP * pool->config->probe_interval, LEAST_BEFORE_GIVING_UP);
    if (pass->backend->presence == PRESENCE_GONE && is_removed(pass))
        stop(pass, STEP_GIVEN_UP);
    else if (pass->down_since && now - pass->down_since > patience && !warmups_time_left(&pool->warmups) &&
             is_removed(pass))
        give_up(pass, "it was removed, and is down");
}

void pass_advance(struct pass *pass)
{
    if (pass->step == STEP_LISTING && has_become_shared(pass))
        give_up(pass, "another pool uses the same server");
    if (pass->step == STEP_LISTING || pass->step == STEP_SETTLING)
        claim_renew_if_due(pass->claim);

    if (pass->step == STEP_IDLE)
        watch_outage(pass);
    else if (pass->step == STEP_CLAIMING)
        await_claim(pass);
    else if (pass->step == STEP_LISTING)
        take_keys(pass);
    else if (pass->step == STEP_SETTLING)
        settle(pass);
}

static void on_advance(struct task *task)
{
    pass_advance(CONTAINER_OF(task, struct pass, advance));
}

static void free_if_unused(struct pass *pass)
{
    if (pass->keys.under_way)
        return;
    backend_release(pass->backend);
    free(pass);
}

static void on_key_end(struct sweep_keys *keys)
{
    struct pass *pass = CONTAINER_OF(keys, struct pass, keys);
    if (pass->step == STEP_CLOSED)
        free_if_unused(pass);
    else
        loop_defer(pass->loop, &pass->advance);
}

struct pass *pass_new(const struct route *route, struct backend *backend, uint64_t work, struct task *on_stop)
{
    struct pass *pass = malloc(sizeof *pass);
    if (pass)
        *pass = (struct pass){ route,
                               backend_hold(backend),
                               route->ref->loop,
                               .advance.run = on_advance,
                               .on_stop = on_stop,
                               .work = work,
                               .keys = { backend, on_key_end,
                                         .is_joining = resize_empties(&route->pool->resize, backend) } };
    return pass;
}

enum pass_status pass_status(const struct pass *pass)
{
    if (pass->step >= STEP_CLAIMING && pass->step <= STEP_SETTLING)
        return PASS_RUNNING;
    if (pass->step != STEP_IDLE)
        return pass->step == STEP_DONE ? PASS_DONE : PASS_GIVEN_UP;
    bool is_ready = backend_is_up(pass->backend) && clock_now() >= pass->retry_at && !pass->keys.under_way;
    return is_ready ? PASS_READY : PASS_WAITING;
}

void pass_start(struct pass *pass)
{
    ASSERT(pass->step == STEP_IDLE && pool_ref_of(pass->route->ref, pool_of(pass))->older_have_drained);
    /* Its claim will tell more, if nothing has connected to it yet. */
    if (!backend_capabilities(pass->backend).can_copy) {
        give_up(pass, NOT_RECENT);
        return;
    }
    pass->step = STEP_CLAIMING;
    pass->next_member = 0;
    pass->claim = claim_take(pass->route->ref->list, pass->backend, pass->work, &pass->advance);
    if (!pass->claim)
        retry(pass, "out of memory");
}

void pass_hurry(struct pass *pass)
{
    pass->retry_at = 0;
}

struct pass_progress pass_progress(const struct pass *pass)
{
    struct pass_progress progress = { pass->listed_before + pass->listed, .is_known = pass->is_known };
    if (pass->step >= STEP_DONE)
        return (struct pass_progress){ progress.keys_done, .is_known = true };
    bool is_listed_again = pass->can_miss_keys && pass->repeats.listings == 0;
    progress.keys_left = pass->size - MIN(pass->size, pass->listed) + (is_listed_again ? pass->size : 0);
    micros elapsed = clock_now() - pass->listing_began;
    if (pass->step == STEP_LISTING && elapsed >= SECOND)
        progress.keys_per_second = (double)pass->listed * SECOND / (double)elapsed;
    return progress;
}

void pass_close(struct pass *pass)
{
    if (!pass)
        return;
    stop(pass, STEP_CLOSED);
    loop_cancel(pass->loop, &pass->advance);
    free_if_unused(pass);
}
