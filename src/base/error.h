/* Why something failed, in words for the operator. The caller owns the struct; the callee fills it. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

struct error {
    char message[1024];
};

/* Sets the message, cut to fit. */
void error_format(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* Puts what was under way, and a colon, before the message. */
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* Sets the message and gives false, so that a failure takes one line: `return FAIL(error, "...")`. */
#define FAIL(error, ...) (error_format(error, __VA_ARGS__), false)
