/*
 * Reads the input as a client's bytes. Whatever the parser lets through must be written as one canonical
 * line, of a size that memcached reads, which asks for exactly one reply and parses back to the same command.
 */
#undef NDEBUG
#include <assert.h>

#include "protocol/canonical.h"
#include "protocol/compose.h"
#include "protocol/words.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Returns the message's line, parsed into `sent`. */
static struct slice parse_message(const struct command *command, struct parsed_line *sent)
{
    struct slice message = command->message.slice;
    assert(message.data);
    struct slice line =
        slice_between(message.data, (const char *)memchr(message.data, '\n', message.size) + 1);
    parse_line(line, sent);
    assert(!sent->error && !sent->command.is_quiet && line.size + sent->value_size == message.size);
    return line;
}

static void check_spelling(struct slice line)
{
    struct slice words = { line.data, line.size - 2 };
    assert(line.size <= BACKEND_LINE_MAX && !memchr(line.data, '\0', line.size) && *slice_end(words) == '\r');
    assert(!memmem(words.data, words.size, "  ", 2) && words.data[0] != ' ' && slice_end(words)[-1] != ' ');
    const char *last_space = memrchr(words.data, ' ', words.size);
    assert(words.data[0] == 'm' || !last_space ||
           !key_cannot_end_line(slice_between(last_space + 1, slice_end(words))));
}

/* Checks a message that is bound for a backend against the command that it stands for. */
static void check_message(const struct command *command)
{
    struct parsed_line sent;
    struct slice line = parse_message(command, &sent);
    check_spelling(line);
    assert(sent.command.verb == command->verb && sent.command.writes == command->writes);
    assert(slice_equals(sent.command.key, command->key));
    assert(command_is_unconditional(&sent.command) == command_is_unconditional(command));

    /* Writing it again changes nothing. */
    canonical_compose(&sent.command, &sent.arguments, parsed_value(&sent, slice_end(line)));
    assert(slice_equals(sent.command.message.slice, command->message.slice));
    command_drop(&sent.command);
}

static bool is_same_expiry(int32_t given, int32_t sent)
{
    return given < 0 ? sent == RELATIVE_EXPIRY_MAX + 1 : sent == given;
}

static bool is_same_flag(const struct meta_flag *given, const struct meta_flag *sent)
{
    if (given->letter != sent->letter || given->type != sent->type)
        return false;
    if (given->type == TOKEN_EXPIRY)
        return is_same_expiry(given->expiry, sent->expiry);
    if (given->type == TOKEN_TEXT)
        return slice_equals(given->text, sent->text);
    return given->type == TOKEN_NONE || given->number == sent->number;
}

/* `given` is the client's request as it was first parsed, and `value` what followed its line. */
static void check_arguments(const struct command *command, const struct parsed_line *given,
                            struct slice value)
{
    struct parsed_line sent;
    struct slice line = parse_message(command, &sent);
    assert(sent.value_size == value.size);
    assert(value.size == 0 || memcmp(slice_end(line), value.data, value.size - 2) == 0);
    assert(sent.arguments.client_flags == given->arguments.client_flags);
    assert(sent.arguments.number == given->arguments.number);
    if (command->verb == VERB_FLUSH_ALL)
        assert(sent.command.expiry == MAX(given->command.expiry, 0));
    else
        assert(is_same_expiry(given->command.expiry, sent.command.expiry));

    size_t count = 0;
    for (size_t i = 0; i < given->arguments.flag_count; i++) {
        const struct meta_flag *flag = &given->arguments.flags[i];
        if (count < sent.arguments.flag_count && is_same_flag(flag, &sent.arguments.flags[count]))
            count++;
        else
            assert(strchr("LP", flag->letter) && line.size + flag->text.size > BACKEND_LINE_MAX - KB / 2);
    }
    assert(count == sent.arguments.flag_count);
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

static void check_keyed(const struct command *command)
{
    struct command shortened;
    check_key(command->key);
    if (verb_is_lookup(command->verb))
        check_miss(command);
    if (command->writes) {
        compose_short_lived(&shortened, command, 300);
        check_composed(&shortened);
    }
}

/* The rewrite may overwrite the line, so it gets a copy. */
static void check_rewritten(const struct parsed_line *given, struct slice line)
{
    struct parsed_line parsed;
    struct bytes request = bytes_keep((struct bytes){ { line.data, line.size + given->value_size }, NULL });
    assert(request.block);
    parse_line((struct slice){ request.slice.data, line.size }, &parsed);
    if (given->value_size)
        mempcpy(request.block->data + request.slice.size - 2, "\r\n", 2);
    canonical_rewrite(&parsed, request.block->data, line.size, request.block);
    assert(slice_equals(parsed.command.key, given->command.key));
    check_message(&parsed.command);
    check_arguments(&parsed.command, given, (struct slice){ slice_end(line), given->value_size });
    if (verb_has_key(parsed.command.verb))
        check_keyed(&parsed.command);
    command_drop(&parsed.command);
    block_release(request.block);
}

static void check_accepted(const struct parsed_line *parsed, struct slice line)
{
    enum verb verb = parsed->command.verb;
    if (verb_is_retrieval(verb)) {
        for (struct slice key, keys = parsed->command.key; (key = word_next(&keys)).size;) {
            assert(!memchr(key.data, '\n', key.size) && !memchr(key.data, '\0', key.size));
            check_key(key);
        }
    } else if (verb_has_key(verb) || verb == VERB_FLUSH_ALL) {
        check_rewritten(parsed, line);
    }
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
            check_accepted(&parsed, line);
        rest = slice_after(rest, line.size + parsed.value_size);
    }
    assert(heap_in_use() == 0);
    heap_trim();
    return 0;
}
