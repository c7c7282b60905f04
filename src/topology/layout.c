#include "topology/layout.h"

#include "base/fingerprint.h"
#include "placement/hash.h"

/* Giving this much back to the kernel can take a millisecond. */
#define SLOW_TO_FREE (8 * MB)

static _Atomic uint64_t last_id;

struct layout *layout_new(const struct pool_config *settings, const struct member_list *members,
                          struct backend *const *backends)
{
    size_t count = members->count;
    const struct description description = { settings->placement, members->at, count, settings->copies };
    uint64_t fingerprint;
    if (!description_fingerprint(&description, &fingerprint))
        return NULL;
    struct layout *layout = malloc(sizeof *layout + count * sizeof layout->backends[0]);
    struct placement *placement = layout ? placement_build(&settings->placement, members->at, count) : NULL;
    if (!placement) {
        free(layout);
        return NULL;
    }
    size_t bytes = placement_bytes(placement) + count * sizeof layout->backends[0];
    *layout = (struct layout){ placement,   settings->copies, ++last_id,     bytes,
                               fingerprint, .references = 1,  .count = count };
    layout->spans_zones = description_spans_zones(&description);
    for (size_t i = 0; i < count; i++) {
        layout->has_zones |= members->at[i].zone != NULL;
        layout->backends[i] = backend_hold(backends[i]);
        layout->addresses +=
            hash_mix(fingerprint_of(slice_of(members->at[i].name)) ^ backends[i]->address_hash);
    }
    return layout;
}

struct layout *layout_new_empty(struct runtime *runtime)
{
    static const struct member NOBODY = { .name = "none", .label = "none" };
    static const struct address NOWHERE = { .is_unix = true, .host = "none", .text = "none" };
    static const struct pool_config SETTINGS = { .placement.kind = PLACEMENT_MODULO, .copies = 1 };
    struct backend *backend = backend_new(runtime, &NOWHERE);
    if (!backend)
        return NULL;
    backend->status = BACKEND_DOWN;
    struct layout *layout =
        layout_new(&SETTINGS, &(struct member_list){ &NOBODY, &NOWHERE, .count = 1 }, &backend);
    backend_release(backend);
    if (layout)
        layout->count = 0;
    return layout;
}

bool layout_matches(const struct layout *layout, const struct pool_config *settings,
                    const struct member_list *members, struct backend *const *backends)
{
    return layout->copies == settings->copies &&
           placement_was_built_from(layout->placement, &settings->placement, members->at, members->count) &&
           memcmp(layout->backends, backends, layout->count * sizeof *backends) == 0;
}

struct layout *layout_hold(struct layout *layout)
{
    layout->references++;
    return layout;
}

static void *free_placement(void *placement)
{
    placement_free(placement);
    return NULL;
}

/* The last release is usually the main thread's, and accepting must not wait for it. */
static bool free_in_background(struct placement *placement)
{
    pthread_t thread;
    if (pthread_create(&thread, NULL, free_placement, placement) != 0)
        return false;
    pthread_detach(thread);
    return true;
}

void layout_release(struct layout *layout)
{
    if (!layout || --layout->references)
        return;
    for (size_t i = 0; i < MAX(layout->count, 1U); i++)
        backend_release(layout->backends[i]);
    if (layout->bytes < SLOW_TO_FREE || !free_in_background(layout->placement))
        placement_free(layout->placement);
    free(layout);
}

bool layout_lists(const struct layout *layout, const struct backend *backend)
{
    for (size_t i = 0; i < layout->count; i++) {
        if (layout->backends[i] == backend)
            return true;
    }
    return false;
}

bool layout_is_remote(const struct layout *layout, size_t member, const char *zone)
{
    const char *own = placement_member(layout->placement, member)->zone;
    return zone && layout->has_zones && !optional_strings_equal(own, zone);
}

void layout_find_owners(const struct layout *layout, struct slice key, uint32_t hash, struct owners *owners)
{
    size_t members[COPIES_MAX];
    owners->count = 1;
    if (layout->copies == 1)
        members[0] = placement_owner_of_hashed(layout->placement, key, hash);
    else
        owners->count = placement_owners_of_hashed(layout->placement, key, hash, members, layout->copies);
    for (size_t i = 0; i < owners->count; i++)
        owners->at[i] = layout->backends[members[i]];
}

struct owners layout_owners(const struct layout *layout, struct slice key)
{
    struct owners owners;
    layout_find_owners(layout, key, (uint32_t)hash_murmur3(key), &owners);
    return owners;
}

bool owners_include_server(const struct owners *owners, struct backend *backend)
{
    for (size_t i = 0; i < owners->count; i++) {
        if (backend_is_same_server(owners->at[i], backend))
            return true;
    }
    return false;
}

bool layout_has_owner(const struct layout *layout, struct slice key, struct backend *backend)
{
    struct owners owners = layout_owners(layout, key);
    return owners_include_server(&owners, backend);
}
