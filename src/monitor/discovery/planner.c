#include "monitor/discovery/planner.h"

#include <stdlib.h>

#include "config/limits.h"

void planner_init(struct planner *planner, const struct pool_config *settings)
{
    *planner = (struct planner){ .settings = settings };
    keymap_init(&planner->absent_since);
}

void planner_destroy(struct planner *planner)
{
    membership_destroy(&planner->membership);
    keymap_clear(&planner->absent_since);
    while (planner->former_count)
        member_set_release(planner->formers[--planner->former_count].set);
}

/* The phases of a resize cover its own two sets. */
static bool is_scheduled(const struct planner *planner, const struct member_set *set)
{
    const struct schedule *schedule = &planner->membership.schedule;
    return member_set_equals(set, schedule->from) || member_set_equals(set, schedule->to);
}

static void add_alternate(struct planner *planner, struct member_set *set)
{
    struct membership *membership = &planner->membership;
    for (size_t i = 0; i < membership->alternate_count; i++) {
        if (member_set_equals(membership->alternates[i], set))
            return;
    }
    if (!member_set_equals(set, membership->schedule.to))
        membership->alternates[membership->alternate_count++] = member_set_hold(set);
}

/* Every change to the membership ends with this. */
static void note_change(struct planner *planner)
{
    struct membership *membership = &planner->membership;
    while (membership->alternate_count)
        member_set_release(membership->alternates[--membership->alternate_count]);
    add_alternate(planner, membership->listed);
    for (size_t i = 0; i < planner->former_count; i++)
        add_alternate(planner, planner->formers[i].set);
    membership->version++;
}

/*
 * With `coordinate`, a proxy that has begun another resize says so at once. Without it, that proxy may go
 * through the whole of it, and through a second one to catch up.
 */
static micros former_lifetime(const struct pool_config *settings)
{
    time_t wait = discovery_wait_seconds(settings->discover);
    time_t resize = resize_times_from(settings, wait).done;
    return (settings->coordinate ? wait + RESIZE_CLOSING_SECONDS : 2 * resize) * SECOND;
}

static void drop_former(struct planner *planner, size_t index)
{
    member_set_release(planner->formers[index].set);
    planner->formers[index] = planner->formers[--planner->former_count];
}

/* The longer a set lasted, the likelier it is that another proxy has begun a resize to it. */
static void add_former(struct planner *planner, struct member_set *set, micros lasted, micros now)
{
    size_t briefest = 0;
    for (size_t i = planner->former_count; i-- > 0;) {
        if (member_set_equals(planner->formers[i].set, set)) {
            lasted = MAX(lasted, planner->formers[i].lasted);
            drop_former(planner, i);
        }
    }
    for (size_t i = 1; i < planner->former_count; i++)
        briefest = planner->formers[i].lasted < planner->formers[briefest].lasted ? i : briefest;
    if (planner->former_count == COUNT_OF(planner->formers))
        drop_former(planner, briefest);
    planner->formers[planner->former_count++] =
        (struct former_set){ member_set_hold(set), lasted, now + former_lifetime(planner->settings) };
}

void planner_expire(struct planner *planner, micros now)
{
    size_t count = planner->former_count;
    for (size_t i = count; i-- > 0;) {
        if (now >= planner->formers[i].expires)
            drop_former(planner, i);
    }
    if (planner->former_count < count)
        note_change(planner);
}

/* Without memory for its time, a member counts as having just gone, until the next call. */
static void note_absences(struct planner *planner, micros now)
{
    const struct member_set *to = planner->membership.schedule.to, *listed = planner->membership.listed;
    size_t absent = 0;
    for (size_t i = 0; to && i < to->list.count; i++) {
        const char *name = to->list.at[i].name;
        struct keymap_entry *entry =
            member_set_has(listed, name) ? NULL : keymap_add(&planner->absent_since, slice_of(name));
        if (!entry)
            continue;
        entry->number = entry->number ? entry->number : (uint64_t)now;
        keymap_move_to_end(&planner->absent_since, entry);
        absent++;
    }
    while (planner->absent_since.count > absent)
        keymap_remove(&planner->absent_since, TAILQ_FIRST(&planner->absent_since.entries));
}

void planner_resume(struct planner *planner, const struct membership *membership, micros now)
{
    planner->membership = membership_copy(membership);
    planner->listed_since = planner->target_since = now;
    for (size_t i = 0; i < membership->alternate_count; i++) {
        if (!member_set_equals(membership->alternates[i], membership->listed))
            add_former(planner, membership->alternates[i], 0, now);
    }
    note_absences(planner, now);
}

/*
 * Without notices, a change in the middle of a resize can put proxies a whole resize apart, and each further
 * change starts a wait again. So all sets from then on are kept until DNS has been still for long enough.
 */
static void allow_for_slower_proxies(struct planner *planner, micros now)
{
    const struct membership *membership = &planner->membership;
    enum resize_phase phase = schedule_phase(&membership->schedule, now / SECOND);
    if (phase == RESIZE_MOVING || phase == RESIZE_CLOSING)
        add_former(planner, membership->schedule.from, now - planner->target_since, now);
    if (planner->former_count)
        add_former(planner, membership->listed, now - planner->listed_since, now);
    for (size_t i = 0; i < planner->former_count; i++)
        planner->formers[i].expires = now + former_lifetime(planner->settings);
}

void planner_take_answer(struct planner *planner, struct member_set *listed, micros now)
{
    struct membership *membership = &planner->membership;
    if (member_set_equals(listed, membership->listed))
        return;
    if (membership->schedule.to && !is_scheduled(planner, membership->listed))
        add_former(planner, membership->listed, now - planner->listed_since, now);
    if (!planner->settings->coordinate)
        allow_for_slower_proxies(planner, now);
    member_set_release(membership->listed);
    membership->listed = member_set_hold(listed);
    planner->listed_since = now;
    planner->has_news = membership->schedule.to;
    note_absences(planner, now);
    note_change(planner);
}

static void set_schedule(struct planner *planner, const struct schedule *next, micros now)
{
    struct schedule *schedule = &planner->membership.schedule, before = *schedule;
    *schedule = schedule_copy(next);
    if (before.to && !is_scheduled(planner, before.to))
        add_former(planner, before.to, now - planner->target_since, now);
    if (!member_set_equals(before.to, schedule->to))
        planner->target_since = now;
    schedule_destroy(&before);
    note_absences(planner, now);
    note_change(planner);
}

/*
 * The rank is below that of any decision, so a proxy that has found no notice by mistake soon follows the
 * others. Of proxies that start together, the one that has seen the most members wins.
 */
void planner_start(struct planner *planner, micros now)
{
    struct member_set *listed = planner->membership.listed;
    set_schedule(planner, &(struct schedule){ .to = listed, .rank = (time_t)listed->list.count + 1 }, now);
}

static time_t rank_of(const struct schedule *schedule, micros now)
{
    return schedule_phase(schedule, now / SECOND) > RESIZE_WAITING ? schedule->times.done : schedule->rank;
}

void planner_follow(struct planner *planner, const struct schedule *schedule, micros now)
{
    const struct schedule *own = &planner->membership.schedule;
    if (!own->to || rank_of(schedule, now) >= rank_of(own, now))
        set_schedule(planner, schedule, now);
}

static bool is_forgotten(const struct planner *planner, const char *name, micros now)
{
    const struct keymap_entry *entry = keymap_find(&planner->absent_since, slice_of(name));
    return entry && now - (micros)entry->number >= planner->settings->discover->forget_after;
}

static bool fits(const struct planner *planner, const struct member_set *set)
{
    struct error unused;
    return set->list.count <= DISCOVERED_MAX && member_set_fits(set, &planner->settings->placement, &unused);
}

/*
 * `present` has the members by which keys are placed now. One that has yet to join has no keys to keep. If
 * the absent ones would pass a limit, they are forgotten early. Returns NULL if memory runs out.
 */
static struct member_set *find_wanted(const struct planner *planner, const struct member_set *present,
                                      micros now, bool *forgets_any)
{
    struct member_set *listed = planner->membership.listed;
    const struct member_list *to = &planner->membership.schedule.to->list;
    struct address *addresses = calloc(listed->list.count + to->count, sizeof *addresses);
    if (!addresses)
        return NULL;
    size_t count = listed->list.count;
    memcpy(addresses, listed->list.addresses, count * sizeof *addresses);
    for (size_t i = 0; i < to->count; i++) {
        if (member_set_has(listed, to->at[i].name) || !member_set_has(present, to->at[i].name))
            continue;
        if (is_forgotten(planner, to->at[i].name, now))
            *forgets_any = true;
        else
            addresses[count++] = to->addresses[i];
    }
    struct member_set *wanted = member_set_new(addresses, count);
    free(addresses);
    if (!wanted || fits(planner, wanted))
        return wanted;
    member_set_release(wanted);
    return member_set_hold(listed);
}

/* Returns false if it must wait for a later second, to outrank the schedule that it replaces. */
static bool propose(struct planner *planner, struct member_set *present, struct member_set *wanted,
                    micros now)
{
    const struct pool_config *settings = planner->settings;
    struct schedule next = { .to = wanted, .rank = now / SECOND + 1 };
    if (settings->coordinate && next.rank <= rank_of(&planner->membership.schedule, now))
        return false;
    if (!member_set_equals(present, wanted)) {
        next.from = present;
        next.times = resize_times_from(settings, next.rank + discovery_wait_seconds(settings->discover));
    }
    set_schedule(planner, &next, now);
    return true;
}

/*
 * A resize that waits may be another proxy's, made from an answer that this one has yet to get. So only a
 * change that this proxy has seen for itself replaces it.
 */
void planner_decide(struct planner *planner, micros now)
{
    const struct schedule *schedule = &planner->membership.schedule;
    enum resize_phase phase = schedule_phase(schedule, now / SECOND);
    if (!schedule->to || phase == RESIZE_MOVING || phase == RESIZE_CLOSING)
        return;
    note_absences(planner, now);
    if (member_set_equals(planner->membership.listed, schedule->to)) {
        planner->has_news = false;
        return;
    }
    struct member_set *present = phase == RESIZE_WAITING ? schedule->from : schedule->to;
    struct member_set *wanted = find_wanted(planner, present, now, &planner->has_news);
    if (!wanted)
        return;
    bool is_due = !member_set_equals(wanted, schedule->to) && (phase != RESIZE_WAITING || planner->has_news);
    planner->has_news = is_due && !propose(planner, present, wanted, now);
    member_set_release(wanted);
}
