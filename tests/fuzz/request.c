/*
 * Reads the input as a client's bytes. Whatever the parser lets through must be safe on a shared backend
 * connection: one line, of a size that memcached reads, that asks for exactly one reply.
 */
#undef NDEBUG
#include <assert.h>

#include "protocol/compose.h"
#include "protocol/parse.h"
#include "protocol/words.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Checks a message that is bound for a backend against the command that it stands for. */
static void check_message(const struct command *command)
{
    struct slice message = command->message.slice;
    assert(message.data);
    struct slice line =
        slice_between(message.data, (const char *)memchr(message.data, '\n', message.size) + 1);
    assert(line.size <= BACKEND_LINE_MAX && !memchr(line.data, '\0', line.size));

    struct parsed_line sent;
    parse_line(line, &sent);
    assert(!sent.error && !sent.command.is_quiet);
    assert(sent.command.verb == command->verb && sent.command.writes == command->writes);
    assert(slice_equals(sent.command.key, command->key));
    assert(command_is_unconditional(&sent.command) == command_is_unconditional(command));
    assert(line.size + sent.value_size == message.size);
}

static void check_composed(struct command *command)
{
    check_message(command);
    command_drop(command);
}

/* Any key that a client can name, chashd must be able to name too. */
static void check_key(struct slice key)
{
    struct command command;
    assert(key.size > 0 && key.size <= KEY_MAX);
    compose_delete(&command, key);
    check_composed(&command);
    compose_fetch(&command, key);
    check_composed(&command);
    compose_peek(&command, key);
    check_composed(&command);
    compose_store(&command, key, &(struct item){ .value.slice = key, .has_binary_key = true }, STORE_ALWAYS);
    check_composed(&command);
}

static void check_miss(const struct command *command)
{
    char line[BACKEND_LINE_MAX];
    struct reply reply;
    struct slice miss = { line, compose_miss(command, line) };
    assert(reply_parse_answer(miss, command, &reply) == REPLY_COMPLETE && reply.line_size == miss.size);
    assert(reply.kind == REPLY_EN && reply_fits(&reply, command));
}

/* `request` is a copy of the line and its value, in which the parsed line lies. */
static void check_keyed(struct parsed_line *parsed, struct bytes request)
{
    struct command *command = &parsed->command, shortened;
    parse_make_loud(parsed, request.block->data);
    command->message = request;
    check_message(command);
    check_key(command->key);
    if (verb_is_lookup(command->verb))
        check_miss(command);
    if (command->writes) {
        compose_short_lived(&shortened, command, 300);
        if (shortened.message.block)
            check_composed(&shortened);
        else
            assert(command_words(command).size > BACKEND_LINE_MAX - 16);
    }
}

static void check_accepted(struct slice line, size_t value_size)
{
    struct parsed_line parsed;
    struct bytes request = bytes_keep((struct bytes){ { line.data, line.size + value_size }, NULL });
    parse_line((struct slice){ request.slice.data, line.size }, &parsed);
    if (verb_is_retrieval(parsed.command.verb)) {
        for (struct slice key; (key = word_next(&parsed.command.key)).size;) {
            assert(!memchr(key.data, '\n', key.size) && !memchr(key.data, '\0', key.size));
            check_key(key);
        }
    } else if (verb_has_key(parsed.command.verb)) {
        check_keyed(&parsed, request);
    }
    block_release(request.block);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice rest = { (const char *)data, size };
    for (const char *newline; (newline = memchr(rest.data, '\n', rest.size));) {
        struct slice line = slice_between(rest.data, newline + 1);
        struct parsed_line parsed;
        parse_line(line, &parsed);
        if (line.size > parse_line_limit(line) || line.size + parsed.value_size > rest.size)
            break;
        if (parsed.error)
            assert(strstr(parsed.error, "ERROR") && strcmp(strchr(parsed.error, '\r'), "\r\n") == 0);
        else
            check_accepted(line, parsed.value_size);
        rest = slice_after(rest, line.size + parsed.value_size);
    }
    assert(heap_in_use() == 0);
    heap_trim();
    return 0;
}
