/* chashd locate --live: asks a running chashd where it would send each key, a batch at a time. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/variable.h"
#include "cli/locate/answer.h"
#include "cli/locate/forms.h"
#include "cli/locate/keys.h"
#include "cli/remote/call.h"
#include "cli/tool.h"
#include "protocol/base64.h"

#define COMMAND "stats locate64 "

/* A batch is small, since the worker that answers it serves no other client meanwhile. */
enum { BATCH_KEYS = 256, ANSWER_LINE_MAX = 64 * KB };
enum { LIVE = TARGET_OPTIONS_END, FILE_ONLY };

static const struct option OPTIONS[] = {
    { "live", required_argument, NULL, LIVE },
    { "json", no_argument, NULL, 'j' },
    TARGET_OPTIONS,
    { "config", required_argument, NULL, 'c' },
    { "pool", required_argument, NULL, 'p' },
    { "lookup", no_argument, NULL, FILE_ONLY },
    { "skip-redis", no_argument, NULL, FILE_ONLY },
    { "help", no_argument, NULL, 'h' },
    { 0 },
};

struct live {
    struct key_taker taker;
    struct target target;
    struct call call;
    bool wants_help, json, at_terminal;
    struct text output;

    /* The batch. */
    struct text commands, keys;
    size_t key_sizes[BATCH_KEYS];
    size_t count;
};

static bool parse(struct live *live, int argc, char **argv, struct error *error)
{
    const char *address = NULL;
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":c:p:jt:h", OPTIONS, NULL)) != -1;) {
        live->wants_help |= option == 'h';
        live->json |= option == 'j';
        if (option == ':' || option == '?')
            return tool_explain_bad_option(option, argv[optind - 1], error);
        if (option == 'c' || option == 'p' || option == FILE_ONLY)
            return FAIL(
                error,
                "--live takes no --config, --pool, --lookup or --skip-redis; its address picks the pool");
        if (option == LIVE)
            address = optarg;
        else if (!target_take_option(&live->target, option, optarg, error))
            return false;
    }
    if (!address || address[0] == '-')
        return FAIL(error, "--live needs an address");
    return target_set_address(&live->target, address, error);
}

static bool receive_answer(const struct call *call, struct stats_reader *reader, struct error *error)
{
    return call_receive_stats(call, reader, error) && (reader->count || FAIL(error, "it answered \"END\""));
}

/* One command alone comes first, since the answer to it may be a demand to log in. */
static bool check_server(const struct call *call, struct error *error)
{
    struct text input = { 0 };
    struct stats_reader reader = { &input, .line_max = ANSWER_LINE_MAX };
    bool ok = call_send(call, COMMAND "\r\n", &input, error);
    if (ok && slice_equals(text_slice(&input), SLICE("ERROR\r\n")))
        ok = FAIL(error, "it does not know `stats locate`, so it is a memcached or an older chashd; "
                         "`chashd locate -c FILE` answers from a file");
    ok = ok && receive_answer(call, &reader, error) &&
         (slice_starts_with(reader.lines, SLICE("STAT pool ")) ||
          FAIL(error, "it names no pool, so it is not chashd"));
    text_free(&input);
    return ok;
}

static bool blame_server(const struct live *live, struct error *error)
{
    error_prefix(error, "cannot ask %s", live->target.address.text);
    return false;
}

static bool ask_for_batch(struct live *live, struct error *error)
{
    if (live->commands.failed || live->keys.failed)
        return FAIL(error, "out of memory");
    live->call.deadline = clock_now() + live->target.timeout;
    struct text input = { 0 };
    struct stats_reader reader = { &input, .line_max = ANSWER_LINE_MAX };
    struct slice keys = text_slice(&live->keys);
    bool ok = call_send(&live->call, live->commands.data, &input, error);
    for (size_t i = 0; ok && i < live->count; i++) {
        struct slice key = { keys.data, live->key_sizes[i] };
        keys = slice_after(keys, key.size);
        ok = receive_answer(&live->call, &reader, error);
        if (ok && live->json)
            answer_add_json(&live->output, key, reader.lines);
        else if (ok)
            answer_add_columns(&live->output, key, reader.lines, live->at_terminal);
    }
    text_free(&input);
    return ok || blame_server(live, error);
}

static bool flush(struct key_taker *taker, struct error *error)
{
    struct live *live = CONTAINER_OF(taker, struct live, taker);
    bool ok = live->count == 0 || ask_for_batch(live, error);
    text_free(&live->commands);
    text_free(&live->keys);
    live->count = 0;
    return tool_print(&live->output, error) && ok;
}

static bool take(struct key_taker *taker, struct slice key, struct error *error)
{
    struct live *live = CONTAINER_OF(taker, struct live, taker);
    char encoded[2 * PLACEMENT_KEY_MAX];
    base64_encode(key, encoded);
    text_printf(&live->commands, COMMAND "%s\r\n", encoded);
    text_add(&live->keys, key);
    live->key_sizes[live->count++] = key.size;
    return live->count < BATCH_KEYS || flush(taker, error);
}

static bool run(struct live *live, char **operands, size_t count, struct error *error)
{
    if (!call_open(&live->call, &live->target, error))
        return blame_server(live, error);
    bool ok = check_server(&live->call, error) ? keys_read(&live->taker, operands, count, error)
                                               : blame_server(live, error);
    call_close(&live->call);
    return ok;
}

int locate_live(int argc, char **argv, const char *help)
{
    struct live live = { .taker = { take, flush }, .at_terminal = isatty(STDOUT_FILENO) };
    struct error error;
    bool is_parsed = parse(&live, argc, argv, &error);
    if (live.wants_help)
        return fputs(help, stdout) == EOF ? EXIT_FAILURE : EXIT_SUCCESS;
    if (!is_parsed) {
        variable_explain(slice_of(error.message), &error);
        return print_failure("%s (see chashd locate --help)", error.message);
    }
    bool ok =
        target_read_files(&live.target, &error) && run(&live, argv + optind, (size_t)(argc - optind), &error);
    target_free(&live.target);
    return ok ? EXIT_SUCCESS : print_failure("%s", error.message);
}
