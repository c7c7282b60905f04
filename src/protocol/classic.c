#include "protocol/classic.h"

#include "protocol/canonical.h"

static enum verb storage_verb(const struct command *command)
{
    bool has_cas = command_has_flag(command, 'C');
    switch (command->mode) {
    case 'A':
        return has_cas ? VERB_COUNT : VERB_APPEND;
    case 'P':
        return has_cas ? VERB_COUNT : VERB_PREPEND;
    case 'E':
        return VERB_ADD;
    case 'R':
        return has_cas ? VERB_CAS : VERB_REPLACE;
    default:
        return has_cas ? VERB_CAS : VERB_SET;
    }
}

/* Returns VERB_COUNT if there is none. */
static enum verb classic_verb(const struct command *command)
{
    if (command_has_flag(command, 'b'))
        return VERB_COUNT;
    if (command->verb == VERB_MS)
        return storage_verb(command);
    if (command_has_flag(command, 'C') || command_has_flag(command, 'N'))
        return VERB_COUNT;
    if (command->verb == VERB_MG)
        return command_has_flag(command, 'v') ? VERB_COUNT : VERB_TOUCH;
    if (command->verb == VERB_MA)
        return command->mode == 'D' ? VERB_DECR : VERB_INCR;
    return VERB_DELETE;
}

bool classic_convert(struct command *command, struct arguments *arguments)
{
    enum verb verb = classic_verb(command);
    if (verb == VERB_COUNT)
        return false;
    *command = (struct command){
        .verb = verb, .writes = true, .key = command->key, .isolation = command->isolation
    };
    arguments->client_flags = 0;
    for (const struct meta_flag *flag = arguments->flags; flag < arguments->flags + arguments->flag_count;
         flag++) {
        if (flag->letter == 'T')
            command->expiry = flag->expiry;
        else if (flag->letter == 'F')
            arguments->client_flags = (uint32_t)flag->number;
        else if (flag->letter == 'C' || flag->letter == 'D')
            arguments->number = flag->number;
    }
    arguments->flag_count = 0;
    return true;
}

bool classic_compose(struct command *command, const struct command *original)
{
    struct parsed_line parsed;
    struct slice value = parse_own_message(original, &parsed);
    *command = *original;
    if (!classic_convert(command, &parsed.arguments))
        return false;
    canonical_compose(command, &parsed.arguments, value);
    return command_is_complete(command);
}
