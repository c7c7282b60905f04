#include "cli/messages.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/escape.h"

int print_error(const char *format, ...)
{
    char message[2 * KB], safe[4 * KB];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    escape(slice_of(message), ESCAPE_TEXT, safe, sizeof safe);
    fprintf(stderr, "chashd: %s\n", safe);
    return EXIT_FAILURE;
}

void print_warnings(const struct config *config)
{
    for (size_t i = 0; i < config->warning_count; i++)
        print_error("warning: %s", config->warnings[i]);
}
