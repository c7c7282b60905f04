/* chashd status: asks a running chashd how it is, and says so in the exit status too. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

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
    "  -a, --all               show every pool of the process, and exit with the worst status\n"
    "  -j, --json              print JSON, on one line\n"
    "  -w, --watch             refresh, with rates, until interrupted; fits the screen\n"
    "  -i, --interval SECONDS  between refreshes (1)\n" TARGET_HELP
    "  -h, --help              show this help\n";

static const struct option OPTIONS[] = {
    { "json", no_argument, NULL, 'j' },
    { "watch", no_argument, NULL, 'w' },
    { "interval", required_argument, NULL, 'i' },
    TARGET_OPTIONS,
    { "all", no_argument, NULL, 'a' },
    { "help", no_argument, NULL, 'h' },
    { 0 },
};

struct status_options {
    struct target target;
    micros interval;
    bool wants_help, all, json, watch;
};

/* `word` is the argument that getopt has last finished with. */
static bool take_option(struct status_options *options, int option, const char *word, struct error *error)
{
    options->wants_help |= option == 'h';
    options->all |= option == 'a';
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
    for (int option; (option = getopt_long(argc, argv, ":ajwi:t:h", OPTIONS, NULL)) != -1;) {
        if (!take_option(options, option, argv[optind - 1], error))
            return false;
    }
    return target_take_operands(&options->target, argv + optind, (size_t)(argc - optind), error);
}

static bool wants_colour(void)
{
    const char *refusal = getenv("NO_COLOR");
    return screen_takes_escapes() && !(refusal && *refusal);
}

static bool is_same_process(const struct status *status, const struct status *earlier)
{
    const struct status_row *now = status->general.rows, *before = earlier->general.rows;
    return before && status_number(now, "pid") == status_number(before, "pid") &&
           status_number(now, "uptime") >= status_number(before, "uptime");
}

/* The last two answers. They are kept so that a screen can be drawn again without a new one. */
struct answers {
    struct status latest, earlier; /* each is empty if there was no answer */
    struct error failure;          /* why `latest` is empty */
};

static void query(const struct status_options *options, struct answers *answers)
{
    status_free(&answers->earlier);
    answers->earlier = answers->latest;
    answers->latest = (struct status){ 0 };
    if (!status_query(&options->target, options->all, &answers->latest, &answers->failure))
        status_free(&answers->latest);
}

/* No answer is a finding like any other, so it goes into the report. */
static void add_answer(struct text *report, const struct status_options *options,
                       const struct answers *answers, struct screen_size size)
{
    const char *address = options->target.address.text;
    const struct status *latest = &answers->latest, *earlier = &answers->earlier;
    if (latest->pools && options->json) {
        status_add_json(report, address, latest);
    } else if (latest->pools) {
        status_add_report(report, &(struct view){ latest, is_same_process(latest, earlier) ? earlier : NULL,
                                                  size, wants_colour() });
    } else if (options->json) {
        status_add_json_failure(report, address, answers->failure.message);
    } else {
        /* The screen's edge would cut off the cause, so there it has a line of its own. */
        text_add(report, SLICE("no status from "));
        tool_add_name(report, address, 0);
        text_add(report, size.rows > 1 ? SLICE(":\n") : SLICE(": "));
        tool_add_name(report, answers->failure.message, 0);
        text_add(report, SLICE("\n"));
    }
}

static bool fills_screen(const struct status_options *options)
{
    return options->watch && !options->json && screen_takes_escapes();
}

static bool show(const struct status_options *options, const struct answers *answers, struct error *error)
{
    struct screen_size size = screen_size();
    struct text report = { 0 };
    if (!fills_screen(options)) {
        add_answer(&report, options, answers, (struct screen_size){ .columns = size.columns });
        text_add(&report, options->watch && !options->json ? SLICE("\n") : SLICE(""));
    } else if (screen_enter()) {
        struct text lines = { 0 };
        add_answer(&lines, options, answers, size);
        screen_add_drawing(&report, &lines, size);
        text_free(&lines);
    }
    return tool_print(&report, error);
}

static sigset_t awaited_signals(const struct status_options *options)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    if (fills_screen(options)) {
        sigaddset(&signals, SIGWINCH);
        sigaddset(&signals, SIGTSTP);
    }
    return signals;
}

/* Returns 0 if none has come by then. */
static int await_signal(const sigset_t *signals, micros until)
{
    micros left = until - clock_now();
    left = MAX(left, (micros)0);
    int number = sigtimedwait(signals, NULL, &(struct timespec){ left / SECOND, left % SECOND * 1000 });
    return MAX(number, 0);
}

/* Runs until it is interrupted. Returns false if it cannot print. */
static bool watch(struct status_options *options, struct answers *answers, struct error *error)
{
    /* A terminal's default buffer is 1 KB, so it would get each drawing in pieces. */
    static char buffer[64 * KB];
    setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
    sigset_t signals = awaited_signals(options);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    micros due = 0;
    for (int number = 0; number != SIGINT && number != SIGTERM; number = await_signal(&signals, due)) {
        if (number == SIGTSTP)
            screen_suspend();
        if (number != SIGWINCH) {
            if (due)
                target_reread_passwords(&options->target);
            query(options, answers);
            due = clock_now() + options->interval;
        }
        if (!show(options, answers, error))
            return false;
    }
    return true;
}

/* Returns the exit status of the last answer. */
static int run(struct status_options *options)
{
    struct answers answers = { 0 };
    struct error error;
    if (!options->watch)
        query(options, &answers);
    bool is_printed = options->watch ? watch(options, &answers, &error) : show(options, &answers, &error);
    screen_leave();
    if (!is_printed)
        print_failure("%s", error.message);
    enum status_health health = is_printed && answers.latest.pools ? answers.latest.health : STATUS_DOWN;
    status_free(&answers.latest);
    status_free(&answers.earlier);
    return (int)health;
}

/* A mistake in the command line is STATUS_DOWN too, so that it never passes for a warning. */
int status_command(int argc, char **argv)
{
    struct status_options options = { .interval = SECOND };
    struct error error;
    if (!parse(&options, argc, argv, &error)) {
        variable_explain(slice_of(error.message), &error);
        print_failure("%s (see chashd status --help)", error.message);
        return STATUS_DOWN;
    }
    if (options.wants_help)
        return fputs(HELP, stdout) == EOF ? STATUS_DOWN : STATUS_OK;
    bool has_files = target_read_files(&options.target, &error);
    if (!has_files)
        print_failure("%s", error.message);
    int exit_status = has_files ? run(&options) : STATUS_DOWN;
    target_free(&options.target);
    return exit_status;
}
