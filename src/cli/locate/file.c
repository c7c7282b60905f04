/* chashd locate -c: the backend that owns each key, by a file. */
#include <stdlib.h>
#include <unistd.h>

#include "cli/locate/forms.h"
#include "cli/locate/keys.h"
#include "cli/pool_members.h"
#include "config/routes.h"
#include "protocol/long_key.h"

struct locator {
    struct key_taker taker;
    const struct config *config;
    size_t pool;                   /* the one that the client connects to */
    struct placement **placements; /* by pool, each built when a key first reaches it */
    struct pool_members members;
    bool at_terminal;
    struct text output;
};

static bool choose_pool(const struct tool *tool, const struct config *config, size_t *chosen,
                        struct error *error)
{
    size_t candidates = 0;
    for (size_t pool = 0; pool < config->pool_count; pool++)
        if (tool->pool ? strcmp(config->pools[pool].name, tool->pool) == 0
                       : config->pools[pool].listen_count > 0) {
            *chosen = pool;
            candidates++;
        }
    return candidates == 1 || tool_ask_for_pool(tool, config, error);
}

static bool prepare_pool(struct locator *locator, size_t index, struct error *error)
{
    const struct pool_config *pool = &locator->config->pools[index];
    if (pool->placement.kind == PLACEMENT_RANDOM)
        return FAIL(error, "pool %s has placement random, so no key has an owner", pool->name);
    const struct member_list *members = pool_members_get(&locator->members, index, error);
    locator->placements[index] = members ? tool_build(pool, members, error) : NULL;
    return locator->placements[index] != NULL;
}

static bool locate(struct key_taker *taker, struct slice key, struct error *error)
{
    struct locator *locator = CONTAINER_OF(taker, struct locator, taker);
    char short_name[BASE64_KEY_MAX];
    struct slice name;
    if (!long_key_name(key, short_name, &name))
        return FAIL(error, "out of memory");
    size_t pool = routes_find_pool(locator->config, locator->pool, name);
    if (!locator->placements[pool] && !prepare_pool(locator, pool, error))
        return false;
    const struct placement *placement = locator->placements[pool];
    const char *owner = placement_member(placement, placement_owner(placement, name))->name;
    keys_add_field(&locator->output, key, locator->at_terminal);
    text_add(&locator->output, SLICE("\t"));
    keys_add_field(&locator->output, slice_of(owner), locator->at_terminal);
    text_add(&locator->output, SLICE("\n"));
    return true;
}

static bool flush(struct key_taker *taker, struct error *error)
{
    return tool_print(&CONTAINER_OF(taker, struct locator, taker)->output, error);
}

static bool run(const struct tool *tool, const struct config *config, struct error *error)
{
    struct locator locator = { .taker = { locate, flush },
                               .config = config,
                               .members = { .tool = tool, .config = config },
                               .at_terminal = isatty(STDOUT_FILENO) };
    if (!choose_pool(tool, config, &locator.pool, error))
        return false;
    locator.placements = calloc(config->pool_count, sizeof *locator.placements);
    if (!locator.placements)
        return FAIL(error, "out of memory");
    bool has_routes = config->pools[locator.pool].route_count > 0;
    bool located = (has_routes || prepare_pool(&locator, locator.pool, error)) &&
                   keys_read(&locator.taker, tool->operands, tool->operand_count, error);
    for (size_t pool = 0; pool < config->pool_count; pool++)
        placement_free(locator.placements[pool]);
    free(locator.placements);
    pool_members_free(&locator.members);
    return located;
}

int locate_in_file(int argc, char **argv, const char *help)
{
    struct tool tool = {
        .name = "locate", .help = help, .takes_config = true, .takes_pool = true, .takes_lookup = true
    };
    int status = tool_parse(&tool, argc, argv);
    if (status != TOOL_CONTINUE)
        return status;
    struct error error;
    struct config *config = tool_load(&tool, tool.config_path, &error);
    bool succeeded = config && run(&tool, config, &error);
    config_release(config);
    return succeeded ? EXIT_SUCCESS : print_failure("%s", error.message);
}
