#include "cli/messages.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/escape.h"

static void print_line(enum log_level level, const char *message)
{
    char safe[4 * KB];
    escape(slice_of(message), ESCAPE_TEXT, safe, sizeof safe);
    fprintf(stderr, "%schashd: %s%s\n", log_priority_prefix(level), level == LOG_WARN ? "warning: " : "",
            safe);
}

int print_failure(const char *format, ...)
{
    char message[2 * KB];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    print_line(LOG_ERROR, message);
    return EXIT_FAILURE;
}

void print_note(const char *format, ...)
{
    char message[2 * KB];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    print_line(LOG_INFO, message);
}

void print_warning(const char *message)
{
    print_line(LOG_WARN, message);
}

void print_warnings(const struct config *config)
{
    for (size_t i = 0; i < config->warning_count; i++)
        print_warning(config->warnings[i]);
}

void print_address_warning(const struct address *address)
{
    struct error note;
    if (address_is_misleading(address, &note))
        print_warning(note.message);
}
