/*
 * Errors and warnings for whoever typed the command. They go to stderr, with any control character spelled
 * out.
 */
#pragma once

#include "config/config.h"

/* Prints "chashd: message". Returns EXIT_FAILURE. */
int print_error(const char *format, ...) PRINTF_LIKE(1);

/* Prints each of the configuration's warnings. */
void print_warnings(const struct config *config);
