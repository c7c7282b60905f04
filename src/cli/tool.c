#include "cli/tool.h"

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/utc.h"
#include "base/width.h"
#include "config/limits.h"
#include "config/quantity.h"
#include "config/resize_times.h"

enum { SKIP_REDIS = UCHAR_MAX + 1, DELAY, LOOKUP };

static const struct option OPTIONS[] = {
    { "config", required_argument, NULL, 'c' }, { "pool", required_argument, NULL, 'p' },
    { "json", no_argument, NULL, 'j' },         { "skip-redis", no_argument, NULL, SKIP_REDIS },
    { "in", required_argument, NULL, DELAY },   { "lookup", no_argument, NULL, LOOKUP },
    { "help", no_argument, NULL, 'h' },         { 0 },
};

int tool_usage_error(const struct tool *tool, const char *message)
{
    return print_failure("%s (see chashd %s --help)", message, tool->name);
}

static const char *long_name_of(int letter)
{
    const struct option *option = OPTIONS;
    while (option->val != letter)
        option++;
    return option->name;
}

bool tool_explain_bad_option(int result, const char *word, struct error *error)
{
    if (result == ':')
        return FAIL(error, "%s needs a value", word);
    if (optopt && strncmp(word, "--", 2) != 0)
        return FAIL(error, "unknown option -%c", optopt);
    /* The value of an option that does not exist may be a password. */
    return FAIL(error, "unknown option %.*s", (int)(optopt ? strlen(word) : strcspn(word, "=")), word);
}

static int refuse_option(const struct tool *tool, int option, const char *word)
{
    struct error error;
    if (option == ':' || option == '?')
        tool_explain_bad_option(option, word, &error);
    else
        error_format(&error, "--%s is not an option of %s", long_name_of(option), tool->name);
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
        else if (option == 'p' && tool->takes_pool)
            tool->pool = optarg;
        else if (option == DELAY && tool->takes_delay)
            tool->delay = optarg;
        else if (option == LOOKUP && tool->takes_lookup)
            tool->lookup = true;
        else if (option == SKIP_REDIS)
            tool->config_options.skip_redis = true;
        else
            return refuse_option(tool, option, argv[optind - 1]);
    }
    tool->operands = argv + optind;
    tool->operand_count = (size_t)(argc - optind);
    if (tool->takes_config && !tool->config_path)
        return tool_usage_error(tool, "expected -c FILE");
    return TOOL_CONTINUE;
}

bool tool_read_seconds(const char *option, const char *text, micros *time, struct error *error)
{
    double seconds;
    if (!parse_seconds(text, &seconds) || seconds < 0.01 || seconds > 3600)
        return FAIL(error, "%s: expected seconds, from 0.01 to 3600, not \"%s\"", option, text);
    *time = (micros)(seconds * SECOND);
    return true;
}

struct config *tool_load(const struct tool *tool, const char *path, struct error *error)
{
    struct config *config = config_load(path, tool->config_options, error);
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

static void note_waiting_resize(const struct pool_config *pool)
{
    if (pool->resize && resize_phase_now(resize_times_of(pool)) == RESIZE_WAITING)
        print_note("pool %s: until %s its keys are placed by resize.from, not as shown here", pool->name,
                   utc_spell(pool->resize->at).text);
}

struct placement *tool_build(const struct pool_config *pool, const struct member_list *members,
                             struct error *error)
{
    note_waiting_resize(pool);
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

static size_t width_of(const char *text, enum escape_style style)
{
    char escaped[CONFIG_NAME_MAX * ESCAPE_GROWTH];
    return width_of_text((struct slice){ escaped, escape(slice_of(text), style, escaped, sizeof escaped) });
}

static void add_padded(struct text *report, const char *text, enum escape_style style, size_t width)
{
    text_add_escaped(report, slice_of(text), style);
    text_printf(report, "%*s", (int)(width - MIN(width, width_of(text, style))), "");
}

size_t tool_name_width(const char *name)
{
    return width_of(name, ESCAPE_TEXT);
}

void tool_add_name(struct text *report, const char *name, size_t width)
{
    add_padded(report, name, ESCAPE_TEXT, width);
}

void tool_add_stat(struct text *report, const char *word, size_t width)
{
    add_padded(report, word, ESCAPE_RECEIVED, width);
}

void tool_add_quoted(struct text *report, struct slice bytes)
{
    text_add(report, SLICE("\""));
    text_add_escaped(report, bytes, ESCAPE_QUOTED);
    text_add(report, SLICE("\""));
}

void tool_add_json_string(struct text *report, const char *field, const char *value)
{
    text_printf(report, "\"%s\": ", field);
    tool_add_quoted(report, slice_of(value));
}
