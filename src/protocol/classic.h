/*
 * The classic forms of meta commands. A binary request becomes a meta command because its response needs the
 * item's CAS token. The classic form has the same effect without telling the token, and works on every
 * backend.
 */
#pragma once

#include "protocol/arguments.h"

/*
 * Turns the command and its arguments into the classic form, and leaves its message alone. Returns false, and
 * changes nothing, if there is none. It knows only the meta commands of binary_request.c.
 */
bool classic_convert(struct command *command, struct arguments *arguments);

/* The same for a command that has its message. Release `command` with command_drop if it returns true. */
bool classic_compose(struct command *command, const struct command *original);
