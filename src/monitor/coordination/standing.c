/*
 * Compares this proxy's file with the notices on the boards. A proxy whose file lacks a resize cannot take
 * part, since a notice has no addresses. It fetches the other layout instead, so that route/hints.c can keep
 * off the keys that move and leave hints for their new owners by name.
 */
#include "base/utc.h"
#include "monitor/coordination/notices.h"

/* A flush_all takes a notice off the boards, and it is back within a probe interval. */
enum { PROBES_BEFORE_FORGETTING = 5 };

static const micros CHECK_INTERVAL = 200 * MILLISECOND;

/* A proxy that has the new layout without its schedule is out of step too, until the resize is done. */
static enum standing standing_beside(const struct notices *notices, const struct notice *notice)
{
    time_t now = clock_wall() / SECOND;
    if (!notice->at || notice_is_same(notice, &notices->own) ||
        notice_outranks(notices_kept(notices), notice) || notice_has_lapsed(notice))
        return STANDING_CURRENT;
    if (notice->to == notices->layout)
        return now < notice->done && !notices->own.at && !notice_is_same(notice, &notices->passed)
                   ? STANDING_MISSED
                   : STANDING_CURRENT;
    bool was_behind = notices->followed.has_begun && notices->followed.to != notices->layout;
    if (was_behind && (notice_is_same(notice, &notices->followed) || notice->from == notices->followed.to))
        return STANDING_MISSED;
    if (notice->from != notices->layout)
        return STANDING_CURRENT;
    if (notice->has_begun || now >= notice->at)
        return STANDING_MISSED;
    return now >= notice->at - RESIZE_CLOSING_SECONDS ? STANDING_IMMINENT : STANDING_BEHIND;
}

static bool concerns_pool(const struct notices *notices, const struct notice *notice)
{
    const struct notice *followed = &notices->followed;
    return notice->from == notices->layout || notice->to == notices->layout ||
           (followed->at && (notice->from == followed->to || notice_is_same(notice, followed)));
}

static struct notice best_on_boards(const struct notices *notices)
{
    struct notice best = { 0 };
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &notices->coordinator->witnesses.entries, order) {
        const struct witness *witness = entry->pointer;
        if (!witness->is_failing && concerns_pool(notices, &witness->notice) &&
            !notices_withdraw(notices, witness, &witness->notice) && notice_outranks(&witness->notice, &best))
            best = witness->notice;
    }
    return best;
}

static bool can_read_a_board(const struct notices *notices)
{
    const struct keymap_entry *entry;
    TAILQ_FOREACH(entry, &notices->coordinator->witnesses.entries, order) {
        const struct witness *witness = entry->pointer;
        if (!witness->is_failing && witness->is_capable)
            return true;
    }
    return false;
}

/* A proxy that has missed one resize stays out of date while the next is waiting. */
static void choose_notice(struct notices *notices)
{
    micros now = clock_now(),
           patience = PROBES_BEFORE_FORGETTING * notices->coordinator->pool->config->probe_interval;
    struct notice best = best_on_boards(notices), *followed = &notices->followed;
    bool is_next = followed->has_begun && !best.has_begun && best.from == followed->to;
    if (is_next || (!best.at && !can_read_a_board(notices))) {
        notices->seen_at = now;
    } else if (standing_beside(notices, &best) != STANDING_CURRENT) {
        best.has_begun |= followed->has_begun && notice_is_same(&best, followed);
        *followed = best;
        notices->seen_at = now;
    } else if (best.at || now - notices->seen_at > patience) {
        *followed = (struct notice){ 0 };
    }
    if (best.has_begun && best.to == notices->layout && !followed->at)
        notices->passed = best;
}

static uint64_t wanted_layout(const struct notices *notices)
{
    return notices->followed.to == notices->layout ? notices->followed.from : notices->followed.to;
}

static void set_foreign(struct notices *notices, uint64_t fingerprint, struct foreign_layout *layout)
{
    notices->foreign = fingerprint;
    standing_state_set_foreign(notices->coordinator->pool->standing, layout);
    coordinator_rank_witnesses(notices->coordinator);
}

/* Once each witness has been tried, it tries one in each probe interval. */
static void on_layout(void *context, uint64_t fingerprint, void *layout)
{
    struct notices *notices = context;
    const struct coordinator *coordinator = notices->coordinator;
    notices->fetch = NULL;
    notices->fetches = layout ? 0 : notices->fetches + 1;
    if (notices->fetches == coordinator->witnesses.count)
        log_warn("pool %s: no backend has a usable record of the other proxies' layout; once their resize "
                 "has begun, all keys miss",
                 coordinator->pool->config->name);
    if (notices->fetches >= coordinator->witnesses.count)
        notices->fetch_at = clock_now() + coordinator->pool->config->probe_interval;
    if (layout)
        set_foreign(notices, fingerprint, layout);
    coordinator_wake(notices->coordinator);
}

static void *build_foreign(const struct description *description, const char *pool)
{
    return foreign_layout_new(description, pool);
}

static void free_foreign(void *layout)
{
    foreign_layout_release(layout);
}

static void fetch_layout(struct notices *notices)
{
    static const struct layout_reader FOREIGN = { build_foreign, free_foreign };
    const struct keymap *witnesses = &notices->coordinator->witnesses;
    const struct keymap_entry *entry = TAILQ_FIRST(&witnesses->entries);
    for (size_t i = 0; entry && i < notices->fetches % witnesses->count; i++)
        entry = TAILQ_NEXT(entry, order);
    if (entry && ((struct witness *)entry->pointer)->is_failing)
        on_layout(notices, 0, NULL);
    else if (entry)
        notices->fetch =
            layout_fetch_start(entry->pointer, wanted_layout(notices), &FOREIGN, on_layout, notices);
}

static void log_standing(const struct notices *notices, enum standing before, enum standing standing)
{
    const char *name = notices->coordinator->pool->config->name;
    if (standing == STANDING_CURRENT)
        log_info("pool %s: the file is no longer out of date", name);
    else if (standing == STANDING_MISSED)
        log_warn("pool %s: the file is out of date, and lacks the other proxies' resize of %s; the keys "
                 "that it moves miss, and their writes fail, until this proxy has the same file. If that "
                 "resize was undone on every proxy, send flush_all",
                 name, utc_spell(notices->followed.at).text);
    else if (before == STANDING_CURRENT)
        log_warn("pool %s: the file is out of date: other proxies will resize at %s, and this one needs "
                 "their file by then",
                 name, utc_spell(notices->followed.at).text);
}

micros standing_update(struct notices *notices)
{
    struct standing_state *state = notices->coordinator->pool->standing;
    choose_notice(notices);
    enum standing before = state->value, standing = standing_beside(notices, &notices->followed);
    state->value = standing;
    if (standing != before)
        log_standing(notices, before, standing);
    if (notices->foreign && (standing == STANDING_CURRENT || notices->foreign != wanted_layout(notices)))
        set_foreign(notices, 0, NULL);
    if (standing == STANDING_CURRENT) {
        notices->fetches = 0;
        return 0;
    }
    if (!notices->foreign && !notices->fetch && clock_now() >= notices->fetch_at)
        fetch_layout(notices);
    return MIN(CHECK_INTERVAL, notices->coordinator->pool->config->probe_interval);
}

void standing_renew(struct notices *notices, const struct standing_state *before)
{
    set_foreign(notices, notices->foreign, foreign_layout_hold(before->foreign));
    standing_update(notices);
}

bool standing_awaits_layout(const struct notices *notices)
{
    return notices->followed.at && !notices->foreign &&
           notices->fetches < notices->coordinator->witnesses.count;
}

void standing_reset(struct notices *notices)
{
    struct standing_state *state = notices->coordinator->pool->standing;
    layout_fetch_cancel(notices->fetch);
    state->value = STANDING_CURRENT;
    standing_state_set_foreign(state, NULL);
    *notices = (struct notices){ .coordinator = notices->coordinator };
}
