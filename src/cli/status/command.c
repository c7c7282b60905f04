/* chashd status: asks a running chashd how it is, and says so in the exit status too. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/variable.h"
#include "cli/commands.h"
#include "cli/status/report.h"
#include "cli/tool.h"

static const char HELP[] =
    "Usage: chashd status [OPTION...] [ADDRESS]\n"
    "Shows the pool that listens at ADDRESS (" CONFIG_DEFAULT_LISTEN "): its backends and its\n"
    "hot keys. Exits 0 if all is well; 1 if a backend is down or absent from DNS, in it or in\n"
    "a pool that its routes or failover lead to, or if a resize has begun that its file lacks;\n"
    "and 2 if none of its own is up or there is no answer.\n"
    "\n"
    "  -j, --json              print JSON, on one line\n"
    "  -w, --watch             refresh, with rates, until interrupted\n"
    "  -i, --interval SECONDS  between refreshes (1)\n" TARGET_HELP
    "  -h, --help              show this help\n";

/* Nagios's codes. A mistake in the command line is EXIT_DOWN too, so that it never passes for a warning. */
enum { EXIT_OK, EXIT_DEGRADED, EXIT_DOWN };

static const struct option OPTIONS[] = {
    { "json", no_argument, NULL, 'j' },           { "watch", no_argument, NULL, 'w' },
    { "interval", required_argument, NULL, 'i' }, TARGET_OPTIONS,
    { "help", no_argument, NULL, 'h' },           { 0 },
};

struct status_options {
    struct target target;
    micros interval;
    bool wants_help, json, watch;
};

/* `word` is the argument that getopt has last finished with. */
static bool take_option(struct status_options *options, int option, const char *word, struct error *error)
{
    options->wants_help |= option == 'h';
    options->json |= option == 'j';
    options->watch |= option == 'w';
    if (option == ':' || option == '?')
        return tool_explain_bad_option(option, word, error);
    if (option == 'i')
        return tool_read_seconds("--interval", optarg, &options->interval, error);
    return target_take_option(&options->target, option, optarg, error);
}

static bool parse(struct status_options *options, int argc, char **argv, struct error *error)
{
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":jwi:t:h", OPTIONS, NULL)) != -1;) {
        if (!take_option(options, option, argv[optind - 1], error))
            return false;
    }
    if (argc - optind > 1)
        return FAIL(error, "expected one address at most");
    return target_set_address(&options->target, optind < argc ? argv[optind] : NULL, error);
}

static int exit_status_of(const struct status *status)
{
    const char *health = status_text(status->general.rows, "health");
    if (strcmp(health, "ok") == 0)
        return EXIT_OK;
    return strcmp(health, "degraded") == 0 ? EXIT_DEGRADED : EXIT_DOWN;
}

static bool terminal_takes_escapes(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}

static bool wants_colour(void)
{
    const char *refusal = getenv("NO_COLOR");
    return terminal_takes_escapes() && !(refusal && *refusal);
}

static bool is_same_process(const struct status *status, const struct status *earlier)
{
    const struct status_row *now = status->general.rows, *before = earlier->general.rows;
    return before && status_number(now, "pid") == status_number(before, "pid") &&
           status_number(now, "uptime") >= status_number(before, "uptime");
}

/* Asks once, and replaces `latest`. No answer is a finding like any other, so it goes into the report. */
static int query_once(const struct status_options *options, struct status *latest, struct text *report)
{
    const char *address = options->target.address.text;
    struct status status = { 0 };
    struct error error;
    bool has_answer = status_query(&options->target, &status, &error);
    if (has_answer && options->json) {
        status_add_json(report, address, &status);
    } else if (has_answer) {
        status_add_table(report, &status, is_same_process(&status, latest) ? latest : NULL, wants_colour());
    } else if (options->json) {
        status_add_json_failure(report, address, error.message);
    } else {
        error_prefix(&error, "no status from %s", address);
        tool_add_name(report, error.message, 0);
        text_add(report, SLICE("\n"));
    }
    status_free(latest);
    if (!has_answer)
        status_free(&status);
    *latest = status;
    return has_answer ? exit_status_of(&status) : EXIT_DOWN;
}

static sigset_t interruptions(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

static bool sleep_unless_interrupted(micros time)
{
    sigset_t signals = interruptions();
    return sigtimedwait(&signals, NULL, &(struct timespec){ time / SECOND, time % SECOND * 1000 }) < 0;
}

/* Returns false if it is interrupted. */
static bool await_refresh(struct status_options *options)
{
    if (!sleep_unless_interrupted(options->interval))
        return false;
    target_reread_passwords(&options->target);
    return true;
}

/* Returns the exit status of the last answer. */
static int run(struct status_options *options)
{
    bool is_framed = options->watch && !options->json, redraws = is_framed && terminal_takes_escapes();
    sigset_t signals = interruptions();
    if (options->watch)
        sigprocmask(SIG_BLOCK, &signals, NULL);
    struct status latest = { 0 };
    struct error error;
    int exit_status;
    bool is_printed;
    do {
        struct text report = { 0 };
        text_add(&report, redraws ? SLICE("\033[H\033[J") : SLICE(""));
        exit_status = query_once(options, &latest, &report);
        text_add(&report, is_framed && !redraws ? SLICE("\n") : SLICE(""));
        is_printed = tool_print(&report, &error);
    } while (is_printed && options->watch && await_refresh(options));
    status_free(&latest);
    if (!is_printed)
        print_failure("%s", error.message);
    return is_printed ? exit_status : EXIT_DOWN;
}

int status_command(int argc, char **argv)
{
    struct status_options options = { .interval = SECOND };
    struct error error;
    if (!parse(&options, argc, argv, &error)) {
        variable_explain(slice_of(error.message), &error);
        print_failure("%s (see chashd status --help)", error.message);
        return EXIT_DOWN;
    }
    if (options.wants_help)
        return fputs(HELP, stdout) == EOF ? EXIT_DOWN : EXIT_OK;
    bool has_files = target_read_files(&options.target, &error);
    if (!has_files)
        print_failure("%s", error.message);
    int exit_status = has_files ? run(&options) : EXIT_DOWN;
    target_free(&options.target);
    return exit_status;
}
