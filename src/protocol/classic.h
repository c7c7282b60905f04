/*
 * The classic forms of meta commands. A binary request becomes a meta command because its response needs the
 * item's CAS token. The classic form has the same effect without telling the token, and works on every
 * backend.
 */
#pragma once

#include "protocol/arguments.h"

/* These know only the meta commands that are marked with may_be_classic. */

bool classic_exists(const struct command *command);

/* Turns the command and its arguments into the classic form, which must exist. It leaves no message. */
void classic_convert(struct command *command, struct arguments *arguments);

/* The same for a command that has its message. It fills in `command` as those of compose.h do. */
void classic_compose(struct command *command, const struct command *original);
