#include "protocol/command.h"

#define NAME(literal)                                                                                        \
    {                                                                                                        \
        literal, sizeof(literal) - 1                                                                         \
    }

const struct slice VERB_NAMES[VERB_COUNT] = {
    [VERB_GET] = NAME("get"),
    [VERB_GETS] = NAME("gets"),
    [VERB_GAT] = NAME("gat"),
    [VERB_GATS] = NAME("gats"),
    [VERB_SET] = NAME("set"),
    [VERB_ADD] = NAME("add"),
    [VERB_REPLACE] = NAME("replace"),
    [VERB_APPEND] = NAME("append"),
    [VERB_PREPEND] = NAME("prepend"),
    [VERB_CAS] = NAME("cas"),
    [VERB_DELETE] = NAME("delete"),
    [VERB_INCR] = NAME("incr"),
    [VERB_DECR] = NAME("decr"),
    [VERB_TOUCH] = NAME("touch"),
    [VERB_MG] = NAME("mg"),
    [VERB_MS] = NAME("ms"),
    [VERB_MD] = NAME("md"),
    [VERB_MA] = NAME("ma"),
    [VERB_ME] = NAME("me"),
    [VERB_MN] = NAME("mn"),
    [VERB_FLUSH_ALL] = NAME("flush_all"),
    [VERB_VERSION] = NAME("version"),
    [VERB_VERBOSITY] = NAME("verbosity"),
    [VERB_STATS] = NAME("stats"),
    [VERB_QUIT] = NAME("quit"),
};

bool command_is_unconditional(const struct command *command)
{
    if (command_has_recent_flag(command))
        return false;
    switch (command->verb) {
    case VERB_SET:
    case VERB_DELETE:
        return true;
    case VERB_MS:
        return !command_has_flag(command, 'C') && (command->mode == 0 || command->mode == 'S');
    case VERB_MD:
        return !command_has_flag(command, 'C') && !command_has_flag(command, 'I');
    default:
        return false;
    }
}

struct slice command_words(const struct command *command)
{
    struct slice message = command->message.slice;
    const char *end = memchr(message.data, '\n', message.size);
    return slice_between(message.data, end[-1] == '\r' ? end - 1 : end);
}
