/* chashd, a routing proxy for memcached fleets. This picks the subcommand or the action. */
#include <errno.h>
#include <stdlib.h>

#include "cli/commands.h"
#include "cli/messages.h"
#include "cli/serve.h"
#include "config/suggest.h"
#include "report/twemproxy_json.h"

struct subcommand {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *usage;
    const char *help;
};

static const struct subcommand COMMANDS[] = {
    { "locate", locate_command, "locate -c FILE [KEY...]", "print each key's backend, by a file or live" },
    { "ring", ring_command, "ring -c FILE", "show each backend's share of the keys" },
    { "plan", plan_command, "plan OLD NEW", "show which keys would move, or schedule it" },
    { "status", status_command, "status [ADDRESS]", "ask a running chashd how it is" },
    { "trace", trace_command, "trace [ADDRESS]", "print a sample of a running chashd's requests" },
    { "reload", reload_command, "reload -p PIDFILE", "reload a running chashd, and print the outcome" },
    { "convert", convert_command, "convert FILE", "print a twemproxy file in chashd's format" },
};

static void print_usage(const char *usage, const char *help)
{
    printf("  chashd %-24s %s\n", usage, help);
}

static void print_help(void)
{
    puts("chashd stands in front of a memcached fleet and looks like one memcached.\n\nUsage:");
    print_usage("-c FILE", "serve, in the foreground");
    print_usage("-l ADDRESS BACKEND...", "serve one pool with no file");
    print_usage("-t -c FILE", "check the file");
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++)
        print_usage(COMMANDS[i].usage, COMMANDS[i].help);
    puts("\nOptions:");
    options_print(stdout);
    puts("\nSIGHUP reloads the file and reopens the log. SIGUSR1 only reopens the log.\n"
         "SIGTERM and SIGINT finish the requests in flight, then exit.\n"
         "\"chashd COMMAND --help\" describes a command.");
}

static int run_options(int argc, char **argv)
{
    struct options options;
    struct error error;
    if (!options_parse(argc, argv, &options, &error))
        return print_failure("%s (see chashd --help)", error.message);
    switch (options.action) {
    case ACTION_HELP:
        print_help();
        return EXIT_SUCCESS;
    case ACTION_VERSION:
        puts("chashd " CHASHD_VERSION);
        return EXIT_SUCCESS;
    case ACTION_DESCRIBE_STATS:
        twemproxy_json_describe(stdout);
        return EXIT_SUCCESS;
    default:
        return serve(&options);
    }
}

static int run_command(int argc, char **argv)
{
    struct suggestion suggestion = { .typed = argv[0] };
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++) {
        if (strcmp(argv[0], COMMANDS[i].name) == 0)
            return COMMANDS[i].run(argc, argv);
        suggestion_consider(&suggestion, COMMANDS[i].name);
    }
    if (strcmp(argv[0], "help") == 0) {
        print_help();
        return EXIT_SUCCESS;
    }
    if (strpbrk(argv[0], "./"))
        return print_failure("unknown command \"%s\"; a file goes after -c (see chashd --help)", argv[0]);
    if (suggestion.best)
        return print_failure("unknown command \"%s\"; did you mean \"%s\"?", argv[0], suggestion.best);
    return print_failure("unknown command \"%s\" (see chashd --help)", argv[0]);
}

int main(int argc, char **argv)
{
    int status = argc > 1 && argv[1][0] != '-' ? run_command(argc - 1, argv + 1) : run_options(argc, argv);
    /* A full disk must not leave half a converted file behind an exit status of 0. */
    if (status == EXIT_SUCCESS && (fflush(stdout) != 0 || ferror(stdout)))
        return print_failure("cannot write the output: %s", strerror(errno));
    return status;
}
