/* What both forms of chashd locate share: the keys that are asked about, and the start of each line. */
#pragma once

#include "base/error.h"
#include "base/text.h"

struct key_taker {
    bool (*take)(struct key_taker *taker, struct slice key, struct error *error);
    /* Prints the answers so far. It is also called after a failure, so earlier keys keep theirs. */
    bool (*flush)(struct key_taker *taker, struct error *error);
};

/* Gives it each operand or, if there is none, each line of stdin. No key is over PLACEMENT_KEY_MAX bytes. */
bool keys_read(struct key_taker *taker, char **operands, size_t count, struct error *error);

/*
 * Adds a key or a name. A pipe gets the bytes as they are, so that the output can be joined with the input.
 */
void keys_add_field(struct text *output, struct slice field, bool at_terminal);
