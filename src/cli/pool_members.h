/* The members of a file's pools for a subcommand: as the file lists them or, with --lookup, as DNS does. */
#pragma once

#include "cli/tool.h"
#include "config/limits.h"
#include "config/member_set.h"

struct pool_members {
    const struct tool *tool;
    const struct config *config;
    struct member_set *found[CONFIG_POOLS_MAX]; /* by pool; each is looked up when it is first needed */
};

/* Whether only --lookup could give the pool's members, and it was not given. */
static inline bool needs_lookup_flag(const struct tool *tool, const struct pool_config *pool)
{
    return pool->discover && !tool->lookup;
}

/* Says so. Returns false. */
bool ask_for_lookup_flag(const struct pool_config *pool, struct error *error);

/* Prints a lookup's warning. Returns NULL on failure. The list lives until pool_members_free. */
const struct member_list *pool_members_get(struct pool_members *members, size_t pool, struct error *error);

void pool_members_free(struct pool_members *members);
