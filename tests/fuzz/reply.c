/*
 * Reads the input as a request's line, then a backend's bytes. Where a reply ends must not depend on how
 * the bytes arrive, and a reply that fits must be one that the request could have had.
 */
#undef NDEBUG
#include <assert.h>

#include "protocol/base64.h"
#include "protocol/canonical.h"
#include "protocol/capabilities.h"
#include "protocol/item.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_framing(const struct reply *reply, const struct command *command)
{
    struct slice whole = reply->bytes.slice;
    assert(reply->kind != REPLY_NONE && reply->line_size > 2 && reply->line_size <= whole.size);
    assert(memcmp(whole.data + reply->line_size - 2, "\r\n", 2) == 0);
    assert(memcmp(slice_end(whole) - 2, "\r\n", 2) == 0);

    struct reply again;
    assert(reply_parse_answer(whole, command, &again) == REPLY_COMPLETE);
    assert(again.kind == reply->kind && again.bytes.slice.size == whole.size);
    for (size_t size = 0; size < whole.size; size += 1 + size / 64) {
        assert(reply_parse_answer((struct slice){ whole.data, size }, command, &again) == REPLY_PARTIAL);
        assert(again.bytes.slice.size == 0 || again.bytes.slice.size == whole.size);
    }
}

static void check_fitting(const struct reply *reply, const struct command *command)
{
    assert(reply->kind != REPLY_VALUE);
    if (reply->kind != REPLY_VA)
        return;
    assert(command_has_flag(command, 'v'));
    struct slice key, unused;
    if (command_has_flag(command, 'k')) {
        char decoded[2 * KEY_MAX];
        assert(reply_find_flag(reply, 'k', &key));
        if (reply_find_flag(reply, 'b', &unused))
            key = (struct slice){ decoded, base64_decode(key, decoded) };
        assert(slice_equals(key, command->key));
    }
    struct item item;
    item_read(reply, &item);
    assert(item.is_uncopyable || (slice_equals(item.value.slice, reply_value(reply)) && item.expiry >= 0));
    item_drop(&item);
}

static void check_capabilities(const struct reply *reply)
{
    struct capabilities capabilities = capabilities_of(COMMANDS_ALL);
    capabilities_read_version(&capabilities, reply);
    capabilities_read_settings(&capabilities, reply);
    assert(capabilities.keys_per_line > 0);
    assert(strspn(capabilities.version, "0123456789.") == strlen(capabilities.version));
}

static void check_replies(struct slice rest, const struct command *command)
{
    struct reply reply;
    enum reply_status status;
    while ((status = reply_parse_answer(rest, command, &reply)) == REPLY_COMPLETE) {
        assert(reply.bytes.slice.data == rest.data && reply.bytes.slice.size <= rest.size);
        check_framing(&reply, command);
        check_capabilities(&reply);
        if (!verb_is_retrieval(command->verb) && reply_fits(&reply, command))
            check_fitting(&reply, command);
        rest = slice_after(rest, reply.bytes.slice.size);
    }
    if (status == REPLY_PARTIAL)
        assert(reply.bytes.slice.size == 0 || reply.bytes.slice.size > rest.size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = { (const char *)data, size };
    const char *newline = memchr(input.data, '\n', input.size);
    if (!newline)
        return 0;
    struct parsed_line parsed;
    struct slice line = slice_between(input.data, newline + 1);
    parse_line(line, &parsed);
    if (!parsed.error && verb_is_meta(parsed.command.verb))
        canonical_compose(&parsed.command, &parsed.arguments, SLICE(""));
    if (!parsed.error)
        check_replies(slice_after(input, line.size), &parsed.command);
    command_drop(&parsed.command);
    assert(heap_in_use() == 0);
    heap_trim();
    return 0;
}
