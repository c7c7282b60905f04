/* What a reload has to say. The lines are held back until it is known to have been applied. */
#pragma once

#include "base/log.h"
#include "base/text.h"

/* Start it as { 0 }. Lines are lost if memory runs out. */
struct notes {
    struct log_sink sink;
    struct text lines; /* each is a digit for its level, its words and a NUL */
};

void notes_add(struct notes *notes, enum log_level level, const char *format, ...) PRINTF_LIKE(3);

/* Until log_divert_warnings(NULL), adds the warnings that lower layers log on this thread. */
void notes_collect_warnings(struct notes *notes);

/* Returns the line after `line`, or the first if that is NULL, and sets its level. NULL after the last. */
const char *notes_next(const struct notes *notes, const char *line, enum log_level *level);

void notes_log(const struct notes *notes);
void notes_free(struct notes *notes);
