/* Commands and replies from text, for the tests of protocol/. */
#pragma once

#include "protocol/parse.h"
#include "protocol/reply.h"

/*
 * Parses a request that must be sound, with its value if it has one, and makes it canonical. The result lasts
 * until the next call.
 */
const struct command *command_of(const char *request);

/* Parses a reply that must be whole. */
struct reply reply_of(const char *text);
