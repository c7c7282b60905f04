/* chashd locate: the backend that owns each key. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/pool_members.h"
#include "config/routes.h"
#include "protocol/long_key.h"

static const char HELP[] =
    "Usage: chashd locate -c FILE [--pool NAME] [--lookup] [--] [KEY...]\n"
    "Prints each key, a tab, and the name of the backend that owns it, following routes.\n"
    "With no KEY, reads one key a line from stdin. Uses no network without --lookup.\n"
    "\n"
    "  -c, --config FILE  chashd's or twemproxy's configuration\n"
    "  -p, --pool NAME    the pool that the client connects to; needed if several listen\n"
    "      --lookup       ask DNS for the backends of a pool with discover\n"
    "      --skip-redis   leave out a twemproxy file's Redis pools\n"
    "  -h, --help         show this help\n";

enum { INPUT_SIZE = 64 * KB };

struct locator {
    const struct config *config;
    size_t pool;                   /* the one that the client connects to */
    struct placement **placements; /* by pool, each built when a key first reaches it */
    struct pool_members members;
    bool at_terminal;
    struct text output;
    struct error *error;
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

static bool prepare_pool(struct locator *locator, size_t index)
{
    const struct pool_config *pool = &locator->config->pools[index];
    if (pool->placement.kind == PLACEMENT_RANDOM)
        return FAIL(locator->error, "pool %s has placement random, so no key has an owner", pool->name);
    const struct member_list *members = pool_members_get(&locator->members, index, locator->error);
    locator->placements[index] = members ? tool_build(pool, members, locator->error) : NULL;
    return locator->placements[index] != NULL;
}

/* A pipe gets the bytes as they are, so that the output can be joined with the input. */
static void add_field(struct locator *locator, struct slice field, struct slice separator)
{
    if (locator->at_terminal)
        text_add_escaped(&locator->output, field, ESCAPE_TEXT);
    else
        text_add(&locator->output, field);
    text_add(&locator->output, separator);
}

static bool locate(struct locator *locator, struct slice key)
{
    if (key.size > PLACEMENT_KEY_MAX)
        return FAIL(locator->error, "a key is over %d bytes long: %.40s...", PLACEMENT_KEY_MAX, key.data);
    char short_name[BASE64_KEY_MAX];
    struct slice name = key.size <= KEY_MAX && key_is_long(key) ? long_key_shorten(key, short_name) : key;
    if (name.size == 0 && key.size)
        return FAIL(locator->error, "out of memory");
    size_t pool = routes_find_pool(locator->config, locator->pool, name);
    if (!locator->placements[pool] && !prepare_pool(locator, pool))
        return false;
    size_t owner = placement_owner(locator->placements[pool], name);
    add_field(locator, key, SLICE("\t"));
    add_field(locator, slice_of(placement_member(locator->placements[pool], owner)->name), SLICE("\n"));
    return true;
}

static bool locate_line(struct locator *locator, struct slice line)
{
    if (line.size && line.data[line.size - 1] == '\r')
        line.size--;
    return line.size == 0 || locate(locator, line);
}

/* Leaves `input` at the unfinished line that ends it. One that is already too long fails now. */
static bool locate_lines(struct locator *locator, struct slice *input)
{
    for (const char *end; (end = memchr(input->data, '\n', input->size));) {
        if (!locate_line(locator, slice_between(input->data, end)))
            return false;
        *input = slice_between(end + 1, slice_end(*input));
    }
    return input->size <= PLACEMENT_KEY_MAX + 1 || locate_line(locator, *input);
}

/* Answers what has come before it waits for more, so a program can ask for one key at a time. */
static bool locate_stdin(struct locator *locator)
{
    char buffer[INPUT_SIZE];
    for (size_t kept = 0;;) {
        ssize_t size = read(STDIN_FILENO, buffer + kept, sizeof buffer - kept);
        if (size < 0)
            return FAIL(locator->error, "cannot read the keys: %s", strerror(errno));
        struct slice input = { buffer, kept + (size_t)size };
        if (size == 0)
            return locate_line(locator, input);
        if (!locate_lines(locator, &input) || !tool_print(&locator->output, locator->error))
            return false;
        memmove(buffer, input.data, input.size);
        kept = input.size;
    }
}

static bool locate_keys(struct locator *locator, const struct tool *tool)
{
    bool has_routes = locator->config->pools[locator->pool].route_count > 0;
    if (!has_routes && !prepare_pool(locator, locator->pool))
        return false;
    for (size_t i = 0; i < tool->operand_count; i++)
        if (!locate(locator, slice_of(tool->operands[i])))
            return false;
    return tool->operand_count > 0 || locate_stdin(locator);
}

static bool run(const struct tool *tool, const struct config *config, struct error *error)
{
    struct locator locator = { .config = config,
                               .members = { .tool = tool, .config = config },
                               .at_terminal = isatty(STDOUT_FILENO),
                               .error = error };
    if (!choose_pool(tool, config, &locator.pool, error))
        return false;
    locator.placements = calloc(config->pool_count, sizeof *locator.placements);
    if (!locator.placements)
        return FAIL(error, "out of memory");
    bool located = locate_keys(&locator, tool);
    bool printed = tool_print(&locator.output, error); /* the keys before a bad one keep their answers */
    for (size_t pool = 0; pool < config->pool_count; pool++)
        placement_free(locator.placements[pool]);
    free(locator.placements);
    pool_members_free(&locator.members);
    return located && printed;
}

int locate_command(int argc, char **argv)
{
    struct tool tool = {
        .name = "locate", .help = HELP, .takes_config = true, .takes_pool = true, .takes_lookup = true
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
