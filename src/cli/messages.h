/* Errors, warnings and notes for whoever typed the command. They go to stderr, escaped. */
#pragma once

#include "config/config.h"

/* Prints "chashd: message". Returns EXIT_FAILURE. */
int print_failure(const char *format, ...) PRINTF_LIKE(1);

/* The same, for what is no failure. */
void print_note(const char *format, ...) PRINTF_LIKE(1);

/* Prints "chashd: warning: message". */
void print_warning(const char *message);

/* Prints each of the configuration's warnings. */
void print_warnings(const struct config *config);

/* Warns if an address from the command line may not mean what it seems to. */
void print_address_warning(const struct address *address);
