/* chashd convert: prints a twemproxy file in chashd's format. */
#include <stdlib.h>

#include "cli/commands.h"
#include "cli/tool.h"
#include "config/twemproxy/convert.h"

static const char HELP[] = "Usage: chashd convert [--skip-redis] FILE\n"
                           "Prints a twemproxy file in chashd's format. Every key keeps its backend.\n"
                           "\n"
                           "      --skip-redis  leave out the file's Redis pools\n"
                           "  -h, --help        show this help\n";

static bool print_converted(const char *path, const struct config *config, struct error *error)
{
    if (config->dialect != DIALECT_TWEMPROXY)
        return FAIL(error, "%s is already in chashd's format", path);
    struct text native = { 0 };
    config_convert(config, &native);
    return tool_print(&native, error);
}

int convert_command(int argc, char **argv)
{
    struct tool tool = { .name = "convert", .help = HELP };
    int status = tool_parse(&tool, argc, argv);
    if (status != TOOL_CONTINUE)
        return status;
    if (tool.operand_count != 1)
        return tool_usage_error(&tool, "expected one file");
    struct error error;
    struct config *config = tool_load(&tool, tool.operands[0], &error);
    bool succeeded = config && print_converted(tool.operands[0], config, &error);
    config_release(config);
    return succeeded ? EXIT_SUCCESS : print_failure("%s", error.message);
}
