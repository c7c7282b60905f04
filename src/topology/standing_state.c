#include "topology/standing_state.h"

#include "protocol/hint_records.h"

struct foreign_layout *foreign_layout_new(const struct description *description, const char *pool)
{
    size_t count = description->count;
    struct foreign_layout *layout = malloc(sizeof *layout + count * sizeof layout->ids[0]);
    struct placement *placement =
        layout ? placement_build(&description->rules, description->members, count) : NULL;
    if (!placement) {
        free(layout);
        return NULL;
    }
    *layout = (struct foreign_layout){ placement, description->copies, count, .references = 1 };
    for (size_t i = 0; i < count; i++)
        layout->ids[i] = record_target_id(pool, description->members[i].name);
    return layout;
}

struct foreign_layout *foreign_layout_hold(struct foreign_layout *layout)
{
    if (layout)
        layout->references++;
    return layout;
}

void foreign_layout_release(struct foreign_layout *layout)
{
    if (!layout || --layout->references)
        return;
    placement_free(layout->placement);
    free(layout);
}

struct standing_state *standing_state_new(enum standing value)
{
    struct standing_state *standing = malloc(sizeof *standing);
    if (!standing)
        return NULL;
    *standing = (struct standing_state){ value, .references = 1 };
    pthread_rwlock_init(&standing->lock, NULL);
    return standing;
}

struct standing_state *standing_state_hold(struct standing_state *standing)
{
    standing->references++;
    return standing;
}

void standing_state_release(struct standing_state *standing)
{
    if (!standing || --standing->references)
        return;
    foreign_layout_release(standing->foreign);
    pthread_rwlock_destroy(&standing->lock);
    free(standing);
}

void standing_state_set_foreign(struct standing_state *standing, struct foreign_layout *layout)
{
    struct foreign_layout *before = standing->foreign;
    if (!layout && !before)
        return;
    pthread_rwlock_wrlock(&standing->lock);
    standing->foreign = layout;
    pthread_rwlock_unlock(&standing->lock);
    foreign_layout_release(before);
}

static bool owners_have_id(const struct owners *owners, uint64_t id)
{
    for (size_t i = 0; i < owners->count; i++) {
        if (owners->at[i]->hints.id == id)
            return true;
    }
    return false;
}

static struct foreign_owners compare(const struct foreign_layout *foreign, const struct owners *own,
                                     struct slice key)
{
    struct foreign_owners result = { 0 };
    size_t members[COPIES_MAX], count = placement_owners(foreign->placement, key, members, foreign->copies);
    for (size_t i = 0; i < count; i++) {
        if (!owners_have_id(own, foreign->ids[members[i]]))
            result.ids[result.count++] = foreign->ids[members[i]];
    }
    result.differ = result.count > 0 || count != own->count;
    return result;
}

struct foreign_owners standing_state_compare(struct standing_state *standing, const struct layout *own,
                                             struct slice key)
{
    struct owners owners = layout_owners(own, key);
    struct foreign_owners result = { .differ = true };
    pthread_rwlock_rdlock(&standing->lock);
    if (standing->foreign)
        result = compare(standing->foreign, &owners, key);
    pthread_rwlock_unlock(&standing->lock);
    return result;
}
