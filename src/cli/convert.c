/* chashd convert: prints a twemproxy file in chashd's format. */
#include <stdio.h>
#include <stdlib.h>

#include "cli/commands.h"
#include "cli/messages.h"
#include "config/twemproxy/convert.h"

#define USAGE "chashd convert FILE"

static int print_converted(const char *path, const struct config *config)
{
    if (config->dialect != DIALECT_TWEMPROXY)
        return print_error("%s is already in chashd's format", path);
    print_warnings(config);
    struct text native = { 0 };
    config_convert(config, &native);
    int status = native.failed ? print_error("out of memory") : EXIT_SUCCESS;
    if (!native.failed)
        fputs(native.data, stdout);
    text_free(&native);
    return status;
}

int convert_command(int argc, char **argv)
{
    if (argc == 2 && (strcmp(argv[1], "-h") == 0 || strcmp(argv[1], "--help") == 0)) {
        puts("usage: " USAGE "\n\nPrints a twemproxy file in chashd's format. Every key keeps its backend.");
        return EXIT_SUCCESS;
    }
    if (argc != 2 || argv[1][0] == '-')
        return print_error("expected one file: " USAGE);
    struct error error;
    struct config *config = config_load(argv[1], &error);
    int status = config ? print_converted(argv[1], config) : print_error("%s", error.message);
    config_release(config);
    return status;
}
