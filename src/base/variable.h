/*
 * Spots an environment variable that a shell or a template should have replaced: $NAME, ${NAME} or $(NAME).
 */
#pragma once

#include "base/error.h"
#include "base/slice.h"

/* If `text` holds a variable, writes a sentence that names the first one to `note`, and returns true. */
bool variable_describe(struct slice text, struct error *note);

/* Adds that sentence, if there is one, to the end of `error`. `text` may be the error's own message. */
void variable_explain(struct slice text, struct error *error);
