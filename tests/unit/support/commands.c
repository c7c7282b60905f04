#include "commands.h"

#include "protocol/canonical.h"
#include "slices.h"

const struct command *command_of(const char *request)
{
    static struct parsed_line parsed;
    static char text[LINE_MAX_OTHER], message[LINE_MAX_OTHER];
    size_t size = strlen(request), line_size = strcspn(request, "\n") + 1;
    assert_in_range(size, line_size, sizeof text - 1);
    memcpy(text, request, size + 1);
    parse_line((struct slice){ text, line_size }, &parsed);
    assert_null(parsed.error);
    if (verb_is_retrieval(parsed.command.verb))
        return &parsed.command;

    /* The message is moved out of the heap, so that tests need not drop it. */
    canonical_rewrite(&parsed, text, line_size, NULL);
    struct slice written = parsed.command.message.slice;
    written.data = memcpy(message, written.data, written.size);
    command_drop(&parsed.command);
    heap_trim();
    parsed.command.message.slice = written;
    return &parsed.command;
}

struct reply reply_of(const char *text)
{
    struct reply reply;
    assert_int_equal(reply_parse(slice_of(text), &reply), REPLY_COMPLETE);
    assert_slice(reply.bytes.slice, slice_of(text));
    return reply;
}
