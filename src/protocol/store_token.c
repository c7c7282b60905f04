#include "protocol/store_token.h"

#include "protocol/canonical.h"
#include "protocol/compose.h"

void store_token_compose(struct command *command, const struct command *original)
{
    struct parsed_line parsed;
    struct slice value = parse_own_message(original, &parsed);
    if (original->verb == VERB_SET) {
        struct item item = { .value.slice = value,
                             .flags = parsed.arguments.client_flags,
                             .expiry = original->expiry };
        compose_store(command, original->key, &item, STORE_ALWAYS);
        command->may_be_classic = true;
        command->isolation = original->isolation;
        return;
    }
    *command = *original;
    arguments_add_flag(&parsed.arguments, command, (struct meta_flag){ .letter = 'c' });
    canonical_compose(command, &parsed.arguments, value);
}

/* The c was the command's last flag, so it is the reply's too. */
static struct reply without_token(const struct reply *reply, char room[BACKEND_LINE_MAX])
{
    struct slice token;
    if (!reply_find_flag(reply, 'c', &token) || reply->line_size > BACKEND_LINE_MAX)
        return *reply;
    struct slice kept = slice_between(reply->bytes.slice.data, token.data - strlen(" c"));
    char *end = mempcpy(mempcpy(room, kept.data, kept.size), "\r\n", strlen("\r\n"));
    struct reply result = reply_of_line(reply->kind, slice_between(room, end));
    result.raw_key_start = reply->raw_key_start;
    result.raw_key_size = reply->raw_key_size;
    return result;
}

struct reply store_token_hide(const struct reply *reply, const struct command *original,
                              char room[BACKEND_LINE_MAX])
{
    if (reply->kind != REPLY_HD && reply->kind != REPLY_NS)
        return *reply;
    if (original->verb == VERB_MS)
        return without_token(reply, room);
    return reply->kind == REPLY_HD ? reply_of_line(REPLY_STORED, SLICE("STORED\r\n"))
                                   : reply_of_line(REPLY_NOT_STORED, SLICE("NOT_STORED\r\n"));
}
