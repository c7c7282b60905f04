/* Guesses the mistake behind a syntax error, since libyaml's words seldom name it. */
#pragma once

#include "config/yaml/source.h"

/*
 * libyaml found `problem` at the line `number`, in something that began at `start`. `cause` is "" if there is
 * no guess.
 */
void likely_cause(struct slice source, const char *problem, unsigned number, unsigned start,
                  struct error *cause);
