#include "topology/layout.h"

struct shared_config *shared_config_new(struct config *config)
{
    struct shared_config *shared = malloc(sizeof *shared);
    if (shared)
        *shared = (struct shared_config){ .references = 1, .config = config };
    else
        config_release(config);
    return shared;
}

struct shared_config *shared_config_hold(struct shared_config *shared)
{
    shared->references++;
    return shared;
}

void shared_config_release(struct shared_config *shared)
{
    if (--shared->references)
        return;
    config_release(shared->config);
    free(shared);
}

struct layout *layout_new(struct shared_config *source, const struct pool_config *config,
                          struct backend *const *backends)
{
    size_t count = config->backend_count;
    struct layout *layout = malloc(sizeof *layout + count * sizeof layout->backends[0]);
    struct placement *placement = layout ? placement_build(&config->placement, config->members, count) : NULL;
    if (!placement) {
        free(layout);
        return NULL;
    }
    *layout =
        (struct layout){ placement, config, shared_config_hold(source), .references = 1, .count = count };
    for (size_t i = 0; i < count; i++)
        layout->backends[i] = backend_hold(backends[i]);
    return layout;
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
    shared_config_release(layout->source);
    free(layout);
}

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool same_rules(const struct placement_rules *a, const struct placement_rules *b)
{
    return a->kind == b->kind && a->hash == b->hash && a->points == b->points &&
           same_text(a->hash_tag, b->hash_tag) && same_text(a->point_name, b->point_name);
}

static bool same_member(const struct member *a, const struct member *b)
{
    return same_text(a->name, b->name) && same_text(a->label, b->label) && a->weight == b->weight &&
           same_text(a->slots, b->slots);
}

bool layout_matches(const struct layout *layout, const struct pool_config *config,
                    struct backend *const *backends)
{
    const struct pool_config *own = layout->config;
    if (layout->count != config->backend_count || own->copies != config->copies ||
        !same_rules(&own->placement, &config->placement))
        return false;
    for (size_t i = 0; i < layout->count; i++) {
        if (layout->backends[i] != backends[i] || !same_member(&own->members[i], &config->members[i]))
            return false;
    }
    return true;
}

size_t layout_owners(const struct layout *layout, struct slice key, struct backend *owners[COPIES_MAX])
{
    size_t members[COPIES_MAX] = { placement_owner(layout->placement, key) }, count = 1;
    if (layout->config->copies > 1)
        count = placement_owners(layout->placement, key, members, layout->config->copies);
    for (size_t i = 0; i < count; i++)
        owners[i] = layout->backends[members[i]];
    return count;
}

bool layout_has_holder(const struct layout *layout, struct slice key, struct backend *server)
{
    struct backend *owners[COPIES_MAX];
    for (size_t i = layout_owners(layout, key, owners); i-- > 0;) {
        if (backend_is_same_server(owners[i], server))
            return true;
    }
    return false;
}
