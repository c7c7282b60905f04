#include "cli/tool.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

static const struct option OPTIONS[] = {
    { "config", required_argument, NULL, 'c' },
    { "pool", required_argument, NULL, 'p' },
    { "json", no_argument, NULL, 'j' },
    { "help", no_argument, NULL, 'h' },
    { 0 },
};

int tool_usage_error(const struct tool *tool, const char *message)
{
    return print_error("%s (see chashd %s --help)", message, tool->name);
}

/* `word` is the argument that getopt has last finished with. */
static int refuse_option(const struct tool *tool, int option, const char *word)
{
    struct error error;
    if (option == ':')
        error_format(&error, "%s needs a value", word);
    else if (option != '?')
        error_format(&error, "--%s is not an option of %s", option == 'c' ? "config" : "json", tool->name);
    else if (optopt && strncmp(word, "--", 2) != 0)
        error_format(&error, "unknown option -%c", optopt);
    else
        error_format(&error, "unknown option %s", word);
    return tool_usage_error(tool, error.message);
}

int tool_parse(struct tool *tool, int argc, char **argv)
{
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":c:p:jh", OPTIONS, NULL)) != -1;) {
        if (option == 'h')
            return fputs(tool->help, stdout) == EOF ? EXIT_FAILURE : EXIT_SUCCESS;
        if (option == 'c' && tool->takes_config)
            tool->config_path = optarg;
        else if (option == 'j' && tool->takes_json)
            tool->json = true;
        else if (option == 'p')
            tool->pool = optarg;
        else
            return refuse_option(tool, option, argv[optind - 1]);
    }
    tool->operands = argv + optind;
    tool->operand_count = (size_t)(argc - optind);
    if (tool->takes_config && !tool->config_path)
        return tool_usage_error(tool, "expected -c FILE");
    return TOOL_CONTINUE;
}

struct config *tool_load(const char *path, struct error *error)
{
    struct config *config = config_load(path, error);
    if (config)
        print_warnings(config);
    return config;
}

bool tool_ask_for_pool(const struct tool *tool, const struct config *config, struct error *error)
{
    struct text names = { 0 };
    for (size_t pool = 0; pool < config->pool_count; pool++)
        text_printf(&names, "%s%s", pool ? ", " : "", config->pools[pool].name);
    if (tool->pool)
        error_format(error, "no pool is named %s; expected one of: %s", tool->pool, text_slice(&names).data);
    else
        error_format(error, "several pools take clients; expected --pool with one of: %s",
                     text_slice(&names).data);
    text_free(&names);
    return false;
}

struct placement *tool_build(const struct pool_config *pool, const struct member_list *members,
                             struct error *error)
{
    struct placement *placement = placement_build(&pool->placement, members->at, members->count);
    if (!placement)
        error_format(error, "pool %s: out of memory", pool->name);
    return placement;
}

bool tool_print(struct text *report, struct error *error)
{
    bool is_whole = !report->failed;
    if (is_whole)
        fwrite(text_slice(report).data, 1, report->size, stdout);
    text_free(report);
    if (!is_whole)
        return FAIL(error, "out of memory");
    return (fflush(stdout) == 0 && !ferror(stdout)) ||
           FAIL(error, "cannot write the output: %s", strerror(errno));
}

/* Counts one column for each character, which is too few for East Asian ones. */
size_t tool_name_width(const char *name)
{
    char escaped[KB];
    size_t size = escape(slice_of(name), ESCAPE_TEXT, escaped, sizeof escaped), width = 0;
    for (size_t i = 0; i < size; i++)
        width += (escaped[i] & 0xc0) != 0x80;
    return width;
}

void tool_add_name(struct text *report, const char *name, size_t width)
{
    text_add_escaped(report, slice_of(name), ESCAPE_TEXT);
    text_printf(report, "%*s", (int)(width - MIN(width, tool_name_width(name))), "");
}

void tool_add_json_string(struct text *report, const char *field, const char *value)
{
    text_printf(report, "\"%s\": \"", field);
    text_add_escaped(report, slice_of(value), ESCAPE_QUOTED);
    text_add(report, SLICE("\""));
}
