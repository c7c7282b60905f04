/* The rest of a command's line, as values: what the parser reads, and the canonical writer spells. */
#pragma once

#include "protocol/command.h"

/* The parser takes no more than 17. A T may be added to those. */
enum { META_FLAGS_MAX = 18 };

/* What follows a meta flag's letter. */
enum token_type { TOKEN_NONE, TOKEN_EXPIRY, TOKEN_NUMBER, TOKEN_TEXT };

struct meta_flag {
    char letter;
    enum token_type type;
    union {
        int32_t expiry;
        uint64_t number;
        struct slice text;
    };
};

struct arguments {
    uint32_t client_flags; /* of a classic storage command */
    uint64_t number;       /* the token of cas, or the delta of incr and decr */
    size_t flag_count;
    struct meta_flag flags[META_FLAGS_MAX]; /* in the order in which the reply is to have them */
};

/* Appends the flag, and notes it in the command. */
static inline void arguments_add_flag(struct arguments *arguments, struct command *command,
                                      struct meta_flag flag)
{
    arguments->flags[arguments->flag_count++] = flag;
    command->flags |= META_FLAG(flag.letter);
}
