#include "route/key_place.h"

static void add_previous(struct key_place *place, struct backend *backend)
{
    place->has_more_previous |= place->previous && place->previous != backend;
    place->previous = backend;
}

static bool has_one_copy_in_both(const struct pool *pool, const struct layout *from)
{
    return pool->layout->copies == 1 && from->copies == 1;
}

OUT_OF_LINE static void compare_owners(const struct pool *pool, const struct layout *from, struct slice key,
                                       struct key_place *place)
{
    struct owners now, then;
    layout_find_owners(pool->layout, key, place->hash, &now);
    layout_find_owners(from, key, place->hash, &then);
    for (size_t i = 0; i < then.count; i++) {
        if (!owners_include(&now, then.at[i]))
            add_previous(place, then.at[i]);
    }
}

static void compare_owner(struct key_place *place, struct backend *then)
{
    if (then != place->owner)
        add_previous(place, then);
}

void key_place_find_previous(const struct pool *pool, struct slice key, struct key_place *place)
{
    for (size_t i = 0; i < pool->warmups.count; i++) {
        const struct layout *from = pool->warmups.at[i].from;
        if (has_one_copy_in_both(pool, from))
            compare_owner(place, layout_owner_of_hashed(from, key, place->hash));
        else
            compare_owners(pool, from, key, place);
    }
}

void key_places_find(const struct pool *pool, const struct slice *keys, const uint32_t *hashes, size_t count,
                     struct key_place *places)
{
    size_t owners[KEY_PLACES_MAX];
    placement_owner_of_each(pool->layout->placement, keys, hashes, count, owners);
    for (size_t i = 0; i < count; i++)
        places[i] = (struct key_place){ pool->layout->backends[owners[i]], .hash = hashes[i] };

    for (size_t w = 0; w < pool->warmups.count; w++) {
        const struct layout *from = pool->warmups.at[w].from;
        if (!has_one_copy_in_both(pool, from)) {
            for (size_t i = 0; i < count; i++)
                compare_owners(pool, from, keys[i], &places[i]);
            continue;
        }
        placement_owner_of_each(from->placement, keys, hashes, count, owners);
        for (size_t i = 0; i < count; i++)
            compare_owner(&places[i], from->backends[owners[i]]);
    }
}
