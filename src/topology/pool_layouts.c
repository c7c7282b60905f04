#include "topology/pool_layouts.h"

/* One layout that is to be built. */
struct wanted {
    const struct pool_config *settings;
    const struct member_list *members;
    struct backend_reuse *preferred; /* the backends of the pool's other layout, or NULL */
    const struct keymap *chosen;     /* the same where no two members share an address, or NULL */
};

/* Reusing a layout saves building its ring, and lets a warm-up tell that a resize has been undone. */
static struct layout *find_layout(const struct pool *previous, const struct wanted *wanted,
                                  struct backend *const *backends)
{
    struct layout *running[3 + WARMUPS_MAX + ALTERNATES_MAX] = { previous->layout, previous->resize.from,
                                                                 previous->resize.to };
    size_t count = 3;
    for (size_t i = 0; i < previous->warmups.count; i++)
        running[count++] = previous->warmups.at[i].from;
    for (size_t i = 0; i < previous->alternate_count; i++)
        running[count++] = previous->alternates[i];
    for (size_t i = 0; i < count; i++) {
        if (running[i] && running[i]->count &&
            layout_matches(running[i], wanted->settings, wanted->members, backends))
            return layout_hold(running[i]);
    }
    return NULL;
}

/* Returns it held, or NULL if memory runs out. */
static struct backend *backend_for(const struct pool_source *source, const struct wanted *wanted,
                                   size_t member)
{
    const struct address *address = &wanted->members->addresses[member];
    const char *pool = wanted->settings->name, *name = wanted->members->at[member].name;
    char key[ADDRESS_TEXT_MAX];
    const struct keymap_entry *chosen =
        wanted->chosen ? keymap_find(wanted->chosen, address_key(address, key)) : NULL;
    struct backend *found = chosen ? chosen->pointer : NULL;
    if (wanted->preferred)
        found = backend_reuse_claim(wanted->preferred, address, pool, name);
    if (!found)
        found = backend_reuse_claim(source->reuse, address, pool, name);
    return found ? backend_hold(found) : backend_new(source->runtime, address);
}

static struct layout *build_layout(const struct pool_source *source, const struct wanted *wanted)
{
    struct backend **backends = calloc(wanted->members->count, sizeof *backends);
    struct layout *layout = NULL;
    size_t count = 0;
    for (; backends && count < wanted->members->count; count++) {
        backends[count] = backend_for(source, wanted, count);
        if (!backends[count])
            break;
    }
    if (count == wanted->members->count && source->previous)
        layout = find_layout(source->previous, wanted, backends);
    if (count == wanted->members->count && !layout)
        layout = layout_new(wanted->settings, wanted->members, backends);
    while (count)
        backend_release(backends[--count]);
    free(backends);
    return layout;
}

struct layout *pool_build_layout(const struct pool_source *source, const struct pool_config *settings,
                                 const struct member_list *members, const struct keymap *chosen)
{
    return build_layout(source, &(struct wanted){ settings, members, .chosen = chosen });
}

static struct layout *build_previous_layout(const struct pool *pool, const struct pool_source *source)
{
    const struct resize_config *resize = pool->config->resize;
    struct pool_config settings = *pool->config;
    settings.placement = resize->placement;
    settings.copies = resize->copies;
    struct backend_reuse shared;
    struct layout *layout =
        backend_reuse_init_from_layout(&shared, pool->resize.to, settings.name)
            ? build_layout(source, &(struct wanted){ &settings, &resize->members, .preferred = &shared })
            : NULL;
    backend_reuse_destroy(&shared);
    return layout;
}

/* A resize that is done needs its previous layout only to tell whether the running pool still has that. */
static bool build_resize(struct pool *pool, const struct pool_source *source)
{
    struct resize *resize = &pool->resize;
    const struct description from = resize_config_description(pool->config->resize);
    resize->times = resize_times_of(pool->config);
    resize->phase = resize_phase_now(resize->times);
    if (!description_fingerprint(&from, &resize->from_fingerprint))
        return false;
    if (resize->phase == RESIZE_DONE && (!source->previous || source->previous->layout == resize->to))
        return true;
    resize->from = build_previous_layout(pool, source);
    return resize->from;
}

bool pool_build_layouts(struct pool *pool, const struct pool_source *source)
{
    struct layout *layout =
        build_layout(source, &(struct wanted){ pool->config, source->members, .preferred = NULL });
    if (!layout || !pool->config->resize) {
        pool->layout = layout;
        return layout;
    }
    pool->resize.to = layout;
    if (!build_resize(pool, source))
        return false;
    pool->layout = layout_hold(resize_layout(&pool->resize));
    return true;
}
