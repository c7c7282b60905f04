/* Has a client's set or ms tell the CAS token of the item that it stores, without the client noticing. */
#pragma once

#include "protocol/reply.h"

/* Fills in `command` as those of compose.h do. `original` is an unconditional store without the c flag. */
void store_token_compose(struct command *command, const struct command *original);

/* Returns what `original` would have got in place of `reply`. The result may point into `room`. */
struct reply store_token_hide(const struct reply *reply, const struct command *original,
                              char room[BACKEND_LINE_MAX]);
