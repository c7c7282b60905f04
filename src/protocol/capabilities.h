/* What the server at the other end of a connection can take, as it told when the connection was opened. */
#pragma once

#include "protocol/reply.h"

/* Moves and copies compare CAS tokens in md and read them from ms, which earlier versions get wrong. */
#define LEAST_VERSION_FOR_COPYING "1.6.13"

enum command_set {
    COMMANDS_ALL,
    COMMANDS_EARLY_META, /* before 1.6.10: no base64 keys, and an ms that would run our value as commands */
    COMMANDS_CLASSIC,    /* it answers a meta command with an error */
    COMMANDS_TWEMPROXY,  /* it hangs up on a command that it lacks */
};

enum { VERSION_SIZE = 16 };

struct capabilities {
    enum command_set commands;
    unsigned keys_per_line;     /* the most that one retrieval may have */
    size_t item_size_max;       /* 0 if it told none */
    bool can_copy;              /* it has all that warm-ups and copies need */
    bool lacks_cas;             /* it runs with -C */
    char version[VERSION_SIZE]; /* digits and dots; empty if it told none */
};

/* Copies the digits and dots with which a server's version starts. There may be none. */
void version_read_number(struct slice version, char number[VERSION_SIZE]);

/* Another chashd calls itself 1.6.0, which says nothing of the servers behind it. */
bool version_is_chashd(struct slice version);

/* For a server that has told nothing more. */
struct capabilities capabilities_of(enum command_set commands);

/* Each narrows them by one reply: to `version`, and to `stats settings`. */
void capabilities_read_version(struct capabilities *capabilities, const struct reply *reply);
void capabilities_read_settings(struct capabilities *capabilities, const struct reply *reply);

bool capabilities_allow(const struct capabilities *capabilities, const struct command *command);

/*
 * Whether it is an ms that adds, replaces, appends or prepends, and the server would find its value too
 * large. The server would then delete the item, which the classic and binary forms leave alone.
 */
bool capabilities_would_drop_item(const struct capabilities *capabilities, const struct command *command);

static inline bool capabilities_have_meta(const struct capabilities *capabilities)
{
    return capabilities->commands <= COMMANDS_EARLY_META;
}
