#include "topology/membership.h"

#include <strings.h>

struct schedule schedule_copy(const struct schedule *schedule)
{
    member_set_hold(schedule->from);
    member_set_hold(schedule->to);
    return *schedule;
}

struct membership membership_copy(const struct membership *membership)
{
    member_set_hold(membership->listed);
    schedule_copy(&membership->schedule);
    for (size_t i = 0; i < membership->alternate_count; i++)
        member_set_hold(membership->alternates[i]);
    return *membership;
}

void schedule_destroy(struct schedule *schedule)
{
    member_set_release(schedule->from);
    member_set_release(schedule->to);
    *schedule = (struct schedule){ 0 };
}

void membership_destroy(struct membership *membership)
{
    member_set_release(membership->listed);
    schedule_destroy(&membership->schedule);
    for (size_t i = 0; i < membership->alternate_count; i++)
        member_set_release(membership->alternates[i]);
    *membership = (struct membership){ 0 };
}

enum resize_phase schedule_phase(const struct schedule *schedule, time_t now)
{
    if (!schedule->from)
        return RESIZE_NONE;
    return MAX(resize_phase_at(schedule->times, now), schedule->has_begun ? RESIZE_MOVING : RESIZE_WAITING);
}

bool schedule_is_same(const struct schedule *a, const struct schedule *b)
{
    return member_set_equals(a->from, b->from) && member_set_equals(a->to, b->to) &&
           (!a->from || (a->times.moving == b->times.moving && a->times.done == b->times.done));
}

bool discover_is_same_source(const struct discover_config *a, const struct discover_config *b)
{
    return a && b && a->kind == b->kind && a->port == b->port && strcasecmp(a->name, b->name) == 0;
}
