#include "commands.h"

#include "slices.h"

const struct command *command_of(const char *request)
{
    static struct parsed_line parsed;
    static char message[LINE_MAX_OTHER];
    size_t size = strlen(request), line_size = strcspn(request, "\n") + 1;
    assert_in_range(size, line_size, sizeof message - 1);
    memcpy(message, request, size + 1);
    parse_line((struct slice){ message, line_size }, &parsed);
    assert_null(parsed.error);
    parse_make_loud(&parsed, message);
    if (!verb_is_retrieval(parsed.command.verb))
        parsed.command.message.slice = (struct slice){ message, size };
    return &parsed.command;
}

struct reply reply_of(const char *text)
{
    struct reply reply;
    assert_int_equal(reply_parse(slice_of(text), &reply), REPLY_COMPLETE);
    assert_slice(reply.bytes.slice, slice_of(text));
    return reply;
}
