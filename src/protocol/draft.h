/* A command that is being put together, flag by flag. Private to protocol/. */
#pragma once

#include "protocol/base64.h"
#include "protocol/canonical.h"

struct draft {
    struct command *command;
    struct arguments arguments;
};

static inline void draft_add_flag(struct draft *draft, struct meta_flag flag)
{
    arguments_add_flag(&draft->arguments, draft->command, flag);
}

/* For flags that have no token. */
static inline void draft_add_flags(struct draft *draft, const char *letters)
{
    for (; *letters; letters++)
        draft_add_flag(draft, (struct meta_flag){ .letter = *letters });
}

static inline void draft_add_number(struct draft *draft, char letter, uint64_t number)
{
    draft_add_flag(draft, (struct meta_flag){ letter, TOKEN_NUMBER, .number = number });
}

static inline void draft_add_expiry(struct draft *draft, char letter, int32_t expiry)
{
    draft_add_flag(draft, (struct meta_flag){ letter, TOKEN_EXPIRY, .expiry = expiry });
}

static inline void draft_add_mode(struct draft *draft, char mode)
{
    draft->command->mode = mode;
    draft_add_flag(draft, (struct meta_flag){ 'M', TOKEN_TEXT, .text = { &draft->command->mode, 1 } });
}

static inline void draft_begin(struct draft *draft, struct command *command, enum verb verb, struct slice key)
{
    *command =
        (struct command){ .verb = verb, .key = key, .writes = verb_has_key(verb) && !verb_is_lookup(verb) };
    draft->command = command;
    draft->arguments.flag_count = 0;
    if (base64_is_needed(key))
        draft_add_flags(draft, "b");
}

/* For a command that has no value. */
static inline void draft_finish(struct draft *draft)
{
    canonical_compose(draft->command, &draft->arguments, SLICE(""));
}
