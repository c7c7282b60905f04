/* chashd trace: prints a sample of a running chashd's requests, until it is interrupted. */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>

#include "base/variable.h"
#include "cli/commands.h"
#include "cli/remote/call.h"
#include "cli/tool.h"
#include "protocol/trace.h"
#include "protocol/words.h"

static const char HELP[] =
    "Usage: chashd trace [OPTION...] [ADDRESS]\n"
    "Prints a sample of the requests that the pool at ADDRESS (" CONFIG_DEFAULT_LISTEN ") gets,\n"
    "until interrupted. A line has the time, the client, the command, the key, the backends, the\n"
    "outcome, the value's size and the time taken. The pool needs `allow_dump: true`.\n"
    "\n"
    "  -p, --prefix TEXT       only keys that start with it\n"
    "  -b, --backend NAME      only requests that go to the backend with that name or address\n"
    "  -r, --rate NUMBER       the most lines a second (100)\n" TARGET_HELP
    "  -h, --help              show this help\n";

static const struct option OPTIONS[] = {
    { "prefix", required_argument, NULL, 'p' },
    { "backend", required_argument, NULL, 'b' },
    { "rate", required_argument, NULL, 'r' },
    { "help", no_argument, NULL, 'h' },
    TARGET_OPTIONS,
    { 0 },
};

#define TRACE_LINE_MAX (64 * KB)

struct trace_options {
    struct target target;
    struct trace_filter filter;
    bool wants_help;
};

struct progress {
    uint64_t printed, matched, lost;
};

static volatile sig_atomic_t is_interrupted;

static bool take_option(struct trace_options *options, int option, const char *word, struct error *error)
{
    struct trace_filter *filter = &options->filter;
    options->wants_help |= option == 'h';
    if ((option == 'p' && filter->prefix_size) || (option == 'b' && filter->backend[0]))
        return FAIL(error, "--%s can be given only once", option == 'p' ? "prefix" : "backend");
    switch (option) {
    case 'p':
        return trace_set_prefix(filter, slice_of(optarg)) ||
               FAIL(error, "--prefix: expected 1 to %d bytes", KEY_MAX);
    case 'b':
        return trace_set_backend(filter, slice_of(optarg)) ||
               FAIL(error, "--backend: expected 1 to %d bytes", TRACE_BACKEND_MAX);
    case 'r':
        return trace_set_rate(filter, slice_of(optarg)) ||
               FAIL(error, "--rate: expected a number from 1 to %d, not \"%s\"", TRACE_RATE_MAX, optarg);
    case ':':
    case '?':
        return tool_explain_bad_option(option, word, error);
    default:
        return target_take_option(&options->target, option, optarg, error);
    }
}

static bool parse(struct trace_options *options, int argc, char **argv, struct error *error)
{
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":p:b:r:t:h", OPTIONS, NULL)) != -1;) {
        if (!take_option(options, option, argv[optind - 1], error))
            return false;
    }
    return target_take_operands(&options->target, argv + optind, (size_t)(argc - optind), error);
}

static bool take_start(struct slice *line, const char *start)
{
    if (!slice_starts_with(*line, slice_of(start)))
        return false;
    *line = slice_after(*line, strlen(start));
    return true;
}

/* The sender has escaped its words, but may be anyone. */
static void print_received(FILE *out, const char *start, struct slice text)
{
    struct text line = { 0 };
    text_add_escaped(&line, text, ESCAPE_RECEIVED);
    if (out == stderr)
        fflush(stdout); /* so that a note stands in its place among the lines */
    fprintf(out, "%s%s\n", start, text_slice(&line).data);
    text_free(&line);
}

static void take_counts(struct progress *progress, struct slice words)
{
    uint64_t lost = progress->lost;
    word_to_uint64(word_next(&words), &progress->matched);
    word_to_uint64(word_next(&words), &progress->lost);
    if (progress->lost <= lost)
        return;
    fflush(stdout);
    print_note("lines lost here, since they came faster than they were read: %" PRIu64,
               progress->lost - lost);
}

static bool explain_answer(struct slice line, struct error *error)
{
    if (slice_equals(line, SLICE("ERROR")))
        return FAIL(error, "it does not know the command, so it is an older chashd or another program");
    if (take_start(&line, "CLIENT_ERROR ") || take_start(&line, "SERVER_ERROR "))
        return FAIL(error, "%.*s", (int)line.size, line.data);
    return FAIL(error, "it answered \"%.*s\"", (int)MIN(line.size, 80U), line.data);
}

static bool take_line(struct progress *progress, struct slice line, struct error *error)
{
    if (take_start(&line, TRACE_REQUEST)) {
        print_received(stdout, "", line);
        progress->printed++;
    } else if (take_start(&line, TRACE_COUNTS)) {
        take_counts(progress, line);
    } else if (take_start(&line, TRACE_OPENING)) {
        print_received(stderr, "chashd: tracing pool ", line);
    } else if (take_start(&line, TRACE_NOTE)) {
        print_received(stderr, "chashd: ", line);
    } else {
        return explain_answer(line, error);
    }
    return true;
}

/* Leaves in `received` the start of a line that is still arriving. */
static bool take_lines(struct progress *progress, struct text *received, struct error *error)
{
    struct slice rest = text_slice(received);
    for (struct slice line; (line = line_next(&rest)).size;) {
        if (!take_line(progress, line_without_end(line), error))
            return false;
    }
    memmove(received->data, rest.data, rest.size + 1);
    received->size = rest.size;
    return rest.size < TRACE_LINE_MAX || FAIL(error, "its line does not end");
}

static void on_interrupt(int number)
{
    is_interrupted = true;
}

/* Without SA_RESTART, so that a signal also ends a write that the reader of the output holds up. */
static void catch_interruptions(struct call *call)
{
    struct sigaction action = { .sa_handler = on_interrupt };
    call->is_cancelled = &is_interrupted;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

/* Returns true if the user has ended it: with a signal, or by closing the output as `head` does. */
static bool follow(struct call *call, struct text *received, struct error *error)
{
    struct progress progress = { 0 };
    catch_interruptions(call);
    while (take_lines(&progress, received, error) && !is_interrupted) {
        if (fflush(stdout) != 0 && !is_interrupted)
            return errno == EPIPE || FAIL(error, "cannot write the output: %s", strerror(errno));
        call->deadline = clock_now() + SECOND + call->target->timeout; /* the counts come once a second */
        if (!call_receive(call, received, error))
            break;
    }
    if (is_interrupted)
        print_note("requests shown: %" PRIu64 " of %" PRIu64, progress.printed,
                   MAX(progress.matched, progress.printed));
    return is_interrupted;
}

static bool run(const struct trace_options *options, struct error *error)
{
    struct call call;
    if (!call_open(&call, &options->target, error))
        return false;
    struct text command = { 0 }, received = { 0 };
    trace_compose(&command, &options->filter);
    bool ok = (!command.failed || FAIL(error, "out of memory")) &&
              call_send(&call, command.data, &received, error) && follow(&call, &received, error);
    text_free(&command);
    text_free(&received);
    call_close(&call);
    return ok;
}

int trace_command(int argc, char **argv)
{
    struct trace_options options = { .filter.rate = TRACE_RATE_DEFAULT };
    struct error error;
    if (!parse(&options, argc, argv, &error)) {
        variable_explain(slice_of(error.message), &error);
        return print_failure("%s (see chashd trace --help)", error.message);
    }
    if (options.wants_help)
        return fputs(HELP, stdout) == EOF ? EXIT_FAILURE : EXIT_SUCCESS;
    bool has_files = target_read_files(&options.target, &error), ok = has_files && run(&options, &error);
    if (has_files && !ok)
        error_prefix(&error, "cannot trace %s", options.target.address.text);
    target_free(&options.target);
    if (!ok)
        return print_failure("%s", error.message);
    /* What the reader has not taken is of no use now, and is no error. */
    __fpurge(stdout);
    clearerr(stdout);
    return EXIT_SUCCESS;
}
