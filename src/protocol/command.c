#include "protocol/command.h"

bool command_suits_any_copy(const struct command *command)
{
    const uint64_t OF_ONE_COPY = META_FLAG('c') | META_FLAG('C') | META_FLAG('E') | META_FLAG('R');
    return command->verb == VERB_GET ||
           (command->verb == VERB_MG && !command->writes && !(command->flags & OF_ONE_COPY));
}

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
    return slice_between(message.data, end - 1);
}
