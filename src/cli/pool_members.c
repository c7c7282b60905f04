#include "cli/pool_members.h"

#include "config/lookup.h"

bool ask_for_lookup_flag(const struct pool_config *pool, struct error *error)
{
    return FAIL(error, "pool %s finds its backends in DNS; add --lookup to ask for them", pool->name);
}

static struct member_set *look_up(const struct config *config, const struct pool_config *pool,
                                  struct error *error)
{
    struct lookup lookup;
    lookup_members(config, pool, &lookup);
    bool has_message = *lookup.message.message;
    error_prefix(&lookup.message, "pool %s", pool->name);
    if (lookup.outcome != LOOKUP_LISTED)
        *error = lookup.message;
    else if (has_message)
        print_warning(lookup.message.message);
    return lookup.members;
}

const struct member_list *pool_members_get(struct pool_members *members, size_t pool, struct error *error)
{
    const struct pool_config *settings = &members->config->pools[pool];
    if (!settings->discover)
        return &members->config->members[pool];
    if (needs_lookup_flag(members->tool, settings))
        ask_for_lookup_flag(settings, error);
    else if (!members->found[pool])
        members->found[pool] = look_up(members->config, settings, error);
    return members->found[pool] ? &members->found[pool]->list : NULL;
}

void pool_members_free(struct pool_members *members)
{
    for (size_t pool = 0; pool < COUNT_OF(members->found); pool++)
        member_set_release(members->found[pool]);
}
