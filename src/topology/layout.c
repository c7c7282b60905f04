#include "topology/layout.h"

struct layout *layout_new(const struct pool_config *settings, const struct member_list *members,
                          struct backend *const *backends)
{
    size_t count = members->count;
    struct layout *layout = malloc(sizeof *layout + count * sizeof layout->backends[0]);
    struct placement *placement = layout ? placement_build(&settings->placement, members->at, count) : NULL;
    if (!placement) {
        free(layout);
        return NULL;
    }
    *layout = (struct layout){ placement, settings->copies, .references = 1, .count = count };
    for (size_t i = 0; i < count; i++)
        layout->backends[i] = backend_hold(backends[i]);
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

void layout_release(struct layout *layout)
{
    if (!layout || --layout->references)
        return;
    for (size_t i = 0; i < layout->count; i++)
        backend_release(layout->backends[i]);
    placement_free(layout->placement);
    free(layout);
}

struct owners layout_owners(const struct layout *layout, struct slice key)
{
    if (layout->copies == 1)
        return (struct owners){ 1, { layout_owner(layout, key) } };
    size_t members[COPIES_MAX];
    struct owners owners = { .count = placement_owners(layout->placement, key, members, layout->copies) };
    for (size_t i = 0; i < owners.count; i++)
        owners.at[i] = layout->backends[members[i]];
    return owners;
}

bool layout_has_owner(const struct layout *layout, struct slice key, struct backend *backend)
{
    struct owners owners = layout_owners(layout, key);
    for (size_t i = 0; i < owners.count; i++) {
        if (backend_is_same_server(owners.at[i], backend))
            return true;
    }
    return false;
}
