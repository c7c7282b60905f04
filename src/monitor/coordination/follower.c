/*
 * The notices of a pool with `discover`. Its proxies have no file to agree by, so they agree on the notice
 * with the highest rank. Each keeps its own schedule on the boards, even when no resize is under way, and
 * takes any that outranks it. A discovered member is named by its address, so a notice is enough to take
 * part.
 */
#include "config/limits.h"
#include "monitor/coordination/notices.h"
#include "monitor/coordination/witness.h"
#include "monitor/discovery/discovery.h"

/*
 * A notice that is of no use is taken off the boards. A proxy that keeps it then puts it back with its
 * layouts, so it is tried again after two probes, and until then the pool neither starts nor resizes.
 */
enum { PROBES_BEFORE_RETRY = 2, PROBES_OF_PATIENCE = 5 };

/* The most that one probe counts for in a start, however long `probe_interval` is. */
static const micros STARTING_PROBE_MAX = 2 * SECOND;

/* A resize in a notice may take this long, or as long as the pool's own. */
enum { SECONDS_ALWAYS_ALLOWED = 24 * 60 * 60 };

struct follower {
    struct coordinator *coordinator;
    struct notice taken; /* the last that was handed to the discovery */
    struct notice useless;
    micros useless_until;
    micros listed_at;    /* when the pool first had backends whose boards it could read */
    micros trusts_after; /* only a reading from after this time shows that there is no notice to follow */

    /* The notice whose members are being fetched, or one with no `at`. */
    struct notice wanted;
    uint64_t from_id, to_id; /* of the layouts that it needs; `from_id` is 0 if it needs one */
    struct schedule schedule;
    struct layout_fetch *fetch;
    size_t failures; /* the witnesses take turns */
};

static const struct pool *pool_of(const struct follower *follower)
{
    return follower->coordinator->pool;
}

struct notice follower_notice_of(const struct pool *pool)
{
    const struct schedule *schedule = &pool->membership.schedule;
    const struct resize *resize = &pool->resize;
    if (!schedule->to)
        return (struct notice){ 0 };
    if (resize->phase)
        return (struct notice){ resize->times.moving, resize->times.done, resize->from_fingerprint,
                                resize->to->fingerprint, resize->phase > RESIZE_WAITING };
    uint64_t layout = pool->layout->fingerprint;
    return (struct notice){ schedule->rank - 1, schedule->rank, layout, layout, true };
}

/* Whether `a` is to replace `b`. Two that tie and lead to the same members are as good as each other. */
static bool outranks(const struct pool *pool, const struct notice *a, const struct notice *b)
{
    if (!a->at || !b->at)
        return a->at != 0;
    time_t of_a = notice_rank(a, pool->config->discover), of_b = notice_rank(b, pool->config->discover);
    return of_a != of_b ? of_a > of_b : a->to > b->to;
}

/* A damaged notice with a time in the future would outrank every other, and could put off every resize. */
static bool has_likely_times(const struct pool *pool, const struct notice *notice)
{
    time_t latest = clock_wall() / SECOND + RESIZE_CLOSING_SECONDS, length = notice->done - notice->at;
    if (notice->at > latest + (notice->has_begun ? 0 : discovery_wait_seconds(pool->config->discover)))
        return false;
    if (notice->from == notice->to)
        return notice->has_begun && length == 1;
    return length > RESIZE_CLOSING_SECONDS &&
           length <= MAX((time_t)SECONDS_ALWAYS_ALLOWED, resize_times_from(pool->config, 0).done);
}

static bool is_void(const struct follower *follower, const struct notice *notice)
{
    return !notice->at || !has_likely_times(pool_of(follower), notice) ||
           (notice_equals(notice, &follower->useless) && clock_now() < follower->useless_until);
}

struct notice follower_wish(const struct follower *follower, const struct notice *present)
{
    const struct notice own = follower_notice_of(pool_of(follower));
    return is_void(follower, present) || outranks(pool_of(follower), &own, present) ? own : *present;
}

/* A backend that is not listed may belong to a fleet that this pool has left. */
static bool counts(const struct follower *follower, const struct witness *witness)
{
    const struct membership *membership = &pool_of(follower)->membership;
    return membership->schedule.to ? witness->backend->presence == PRESENCE_LISTED
                                   : member_set_has(membership->listed, witness->backend->address.text);
}

/* Returns a notice that it has yet to follow, or one with no `at`. */
static struct notice find_news(const struct follower *follower)
{
    const struct pool *pool = pool_of(follower);
    struct notice own = follower_notice_of(pool), best = own;
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &follower->coordinator->witnesses.entries, order) {
        const struct witness *witness = entry->pointer;
        if (!witness->is_failing && outranks(pool, &witness->notice, &best) &&
            !is_void(follower, &witness->notice) && counts(follower, witness))
            best = witness->notice;
    }
    return notice_is_same(&best, &own) || notice_equals(&best, &follower->taken) ? (struct notice){ 0 }
                                                                                 : best;
}

static void stop_fetching(struct follower *follower)
{
    layout_fetch_cancel(follower->fetch);
    schedule_destroy(&follower->schedule);
    follower->fetch = NULL;
    follower->wanted = (struct notice){ 0 };
    follower->failures = 0;
}

/* A resize that is done, or that nobody began, needs only the members that it has left the pool with. */
static void want(struct follower *follower, struct notice notice)
{
    stop_fetching(follower);
    time_t rank = notice_rank(&notice, pool_of(follower)->config->discover);
    bool has_lapsed = notice_has_lapsed(&notice);
    bool is_over = has_lapsed || notice.from == notice.to || clock_wall() / SECOND >= notice.done;
    follower->wanted = notice;
    follower->from_id = is_over ? 0 : notice.from;
    follower->to_id = has_lapsed ? notice.from : notice.to;
    follower->schedule = (struct schedule){
        .times = { notice.at, notice.done - RESIZE_CLOSING_SECONDS, notice.done },
        .has_begun = notice.has_begun,
        .rank = rank + has_lapsed,
    };
}

static micros starting_probe(const struct follower *follower)
{
    return MIN(pool_of(follower)->config->probe_interval, STARTING_PROBE_MAX);
}

static void give_up(struct follower *follower, const char *reason)
{
    const struct pool_config *config = pool_of(follower)->config;
    if (!notice_equals(&follower->useless, &follower->wanted)) {
        log_warn("pool %s: another proxy's notice cannot be followed, since %s", config->name, reason);
        follower->trusts_after = clock_now() + PROBES_OF_PATIENCE * starting_probe(follower);
    }
    follower->useless = follower->wanted;
    follower->useless_until = clock_now() + PROBES_BEFORE_RETRY * config->probe_interval;
    stop_fetching(follower);
}

static bool has_listed_member(const struct pool *pool, const struct member_set *set)
{
    for (size_t i = 0; set && i < set->list.count; i++) {
        if (member_set_has(pool->membership.listed, set->list.at[i].name))
            return true;
    }
    return false;
}

static bool fits(const struct pool *pool, const struct member_set *set)
{
    struct error unused;
    return !set || member_set_fits(set, &pool->config->placement, &unused);
}

static void hand_over(struct follower *follower)
{
    const struct pool *pool = pool_of(follower);
    const struct schedule *schedule = &follower->schedule;
    if (!has_listed_member(pool, schedule->from) && !has_listed_member(pool, schedule->to)) {
        give_up(follower, "DNS lists none of its backends");
    } else if (!fits(pool, schedule->from) || !fits(pool, schedule->to)) {
        give_up(follower, "its backends do not fit this pool's placement");
    } else {
        discovery_follow_schedule(pool->state->discovery.discovery, schedule);
        follower->taken = follower->wanted;
        stop_fetching(follower);
    }
}

static void *read_members(const struct description *description, const char *pool)
{
    return description->count <= DISCOVERED_MAX
               ? member_set_from_names(description->members, description->count)
               : NULL;
}

static void release_members(void *set)
{
    member_set_release(set);
}

static void on_members(void *context, uint64_t fingerprint, void *set)
{
    struct follower *follower = context;
    follower->fetch = NULL;
    follower->failures += !set;
    *(fingerprint == follower->to_id ? &follower->schedule.to : &follower->schedule.from) = set;
    coordinator_wake(follower->coordinator);
}

/* Of those that have the notice, since its layouts are stored with it. Returns NULL when each has failed. */
static struct witness *next_source(const struct follower *follower)
{
    size_t skipped = 0;
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &follower->coordinator->witnesses.entries, order) {
        struct witness *witness = entry->pointer;
        if (!witness->is_failing && notice_is_same(&witness->notice, &follower->wanted) &&
            skipped++ == follower->failures)
            return witness;
    }
    return NULL;
}

static void fetch_or_hand_over(struct follower *follower)
{
    static const struct layout_reader MEMBERS = { read_members, release_members };
    const struct schedule *schedule = &follower->schedule;
    uint64_t missing = !schedule->to ? follower->to_id : !schedule->from ? follower->from_id : 0;
    struct witness *source = missing ? next_source(follower) : NULL;
    if (!missing)
        hand_over(follower);
    else if (source)
        follower->fetch = layout_fetch_start(source, missing, &MEMBERS, on_members, follower);
    else
        give_up(follower, "no backend has a usable record of its members");
}

/*
 * The only board that a pool can read at first may be that of a backend which nobody else knows yet. So
 * before it starts, it waits a while for those that are slow or failing.
 */
static bool awaits_other_boards(const struct follower *follower, size_t slow, size_t failing)
{
    const struct pool *pool = pool_of(follower);
    micros age = clock_now() - follower->listed_at, patience = PROBES_OF_PATIENCE * starting_probe(follower);
    return !pool->membership.schedule.to &&
           ((slow && age < pool->config->timeout) || ((slow || failing) && age < patience));
}

/* A pool that can read no board stays without members, since it could serve nothing anyway. */
static enum boards survey_boards(const struct follower *follower)
{
    size_t listed = 0, read = 0, slow = 0, failing = 0;
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &follower->coordinator->witnesses.entries, order) {
        const struct witness *witness = entry->pointer;
        if (!counts(follower, witness))
            continue;
        listed++;
        failing += witness->is_failing;
        slow += !witness->is_failing && !witness->read_at;
        read += !witness->is_failing && witness->read_at > follower->trusts_after;
    }
    if (failing == listed)
        return BOARDS_UNREACHABLE;
    bool is_sure = read && !follower->wanted.at && !awaits_other_boards(follower, slow, failing);
    return is_sure ? BOARDS_READ : BOARDS_UNREAD;
}

/*
 * A flush_all takes the notice off the boards until the next probe of a proxy that keeps it. So one that
 * finds none reads them again a little over a probe later. Returns the time until then, or 0.
 */
static micros read_boards_again(struct follower *follower)
{
    micros now = clock_now();
    if (!follower->listed_at) {
        follower->listed_at = now;
        follower->trusts_after = now + starting_probe(follower) * 5 / 4;
    }
    if (pool_of(follower)->membership.schedule.to)
        return 0;
    if (now <= follower->trusts_after)
        return follower->trusts_after - now + 1;
    struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &follower->coordinator->witnesses.entries, order) {
        const struct witness *witness = entry->pointer;
        if (!witness->is_failing && witness->reading_since <= follower->trusts_after)
            witness_read_board(witness->backend);
    }
    return 0;
}

micros follower_update(struct follower *follower)
{
    const struct pool *pool = pool_of(follower);
    struct discovery *discovery = pool->state->discovery.discovery;
    if (!discovery || !pool->membership.listed || follower->coordinator->is_draining)
        return 0;
    micros delay = read_boards_again(follower);
    struct notice news = find_news(follower);
    if (!news.at)
        stop_fetching(follower);
    else if (!notice_equals(&news, &follower->wanted))
        want(follower, news);
    if (follower->wanted.at && !follower->fetch)
        fetch_or_hand_over(follower);
    discovery_note_boards(discovery, survey_boards(follower), pool->membership.version);
    return MIN(delay ? delay : INT64_MAX, starting_probe(follower));
}

bool follower_is_behind(const struct follower *follower)
{
    const struct pool *pool = pool_of(follower);
    const struct discovery *discovery = pool->state->discovery.discovery;
    return pool->layout->count == 0 || follower->wanted.at ||
           (discovery && discovery_is_catching_up(discovery));
}

struct follower *follower_new(struct coordinator *coordinator)
{
    struct follower *follower = malloc(sizeof *follower);
    if (follower)
        *follower = (struct follower){ .coordinator = coordinator };
    return follower;
}

void follower_reset(struct follower *follower)
{
    stop_fetching(follower);
    *follower = (struct follower){ .coordinator = follower->coordinator };
}

void follower_free(struct follower *follower)
{
    free(follower);
}
