#include "protocol/classic.h"

#include "protocol/canonical.h"

bool classic_exists(const struct command *command)
{
    if (command_has_flag(command, 'b') || command_has_flag(command, 'N'))
        return false;
    return !command_has_flag(command, 'C') || command->mode == 'S' || command->mode == 'R';
}

static enum verb classic_verb(const struct command *command)
{
    static const enum verb BY_MODE[] = {
        ['S'] = VERB_SET,     ['E'] = VERB_ADD,  ['R'] = VERB_REPLACE, ['A'] = VERB_APPEND,
        ['P'] = VERB_PREPEND, ['I'] = VERB_INCR, ['D'] = VERB_DECR,
    };
    if (command_has_flag(command, 'C'))
        return VERB_CAS;
    if (command->mode)
        return BY_MODE[(uint8_t)command->mode];
    return command->verb == VERB_MG ? VERB_TOUCH : VERB_DELETE;
}

void classic_convert(struct command *command, struct arguments *arguments)
{
    enum verb verb = classic_verb(command);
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
}

void classic_compose(struct command *command, const struct command *original)
{
    struct parsed_line parsed;
    struct slice value = parse_own_message(original, &parsed);
    *command = *original;
    classic_convert(command, &parsed.arguments);
    canonical_compose(command, &parsed.arguments, value);
}
