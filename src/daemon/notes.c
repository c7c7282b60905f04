#include "daemon/notes.h"

#include <stdarg.h>
#include <stdio.h>

void notes_add(struct notes *notes, enum log_level level, const char *format, ...)
{
    char line[2 * KB];
    line[0] = (char)('0' + level);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + 1, sizeof line - 1, format, arguments);
    va_end(arguments);
    text_add(&notes->lines, (struct slice){ line, strlen(line) + 1 });
}

static void take(struct log_sink *sink, enum log_level level, const char *message)
{
    notes_add(CONTAINER_OF(sink, struct notes, sink), level, "%s", message);
}

void notes_collect_warnings(struct notes *notes)
{
    notes->sink.take = take;
    log_divert_warnings(&notes->sink);
}

const char *notes_next(const struct notes *notes, const char *line, enum log_level *level)
{
    struct slice all = text_slice(&notes->lines);
    const char *next = line ? line + strlen(line) + 1 : all.data;
    if (next == slice_end(all))
        return NULL;
    *level = (enum log_level)(*next - '0');
    return next + 1;
}

void notes_log(const struct notes *notes)
{
    enum log_level level;
    for (const char *line = NULL; (line = notes_next(notes, line, &level));)
        log_write(level, "%s", line);
}

void notes_free(struct notes *notes)
{
    text_free(&notes->lines);
}
