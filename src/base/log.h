/*
 * The log: one line for each event, to stderr or a file, from any thread. Control characters and bytes that
 * are not UTF-8 are written as \xNN, so a key or a name cannot forge a line or drive a terminal.
 *
 * Any write can block: to a pipe, a socket, a terminal or a disk. So a server's lines go through a queue to a
 * thread that does nothing else. Lines that do not fit in the queue, or whose write fails, are dropped and
 * counted.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "base/clock.h"
#include "base/error.h"

enum log_level { LOG_ERROR, LOG_WARN, LOG_INFO, LOG_DEBUG };

extern _Atomic enum log_level log_threshold;

void log_set_level(enum log_level level);

static inline bool log_shows(enum log_level level)
{
    return level <= atomic_load_explicit(&log_threshold, memory_order_relaxed);
}

/* Sends the log to `path`, which must outlive it. Call it before log_start. */
bool log_open(const char *path, struct error *error);

/*
 * Starts the log's thread; until then, each caller writes its own line. Call it once, after any fork and
 * before any other thread starts. The log is flushed at exit.
 */
bool log_start(struct error *error);

/* Waits until the lines so far are written, but for no more than a second. */
void log_flush(void);

/* Has the log's file opened again before the next line, after a rotation. Keeps the old one if that fails. */
void log_reopen(void);

uint64_t log_lines_dropped(void);

/* What gives a line on stderr its priority, such as "<3>", if stderr is systemd's journal. Otherwise "". */
const char *log_priority_prefix(enum log_level level);

/* Takes the messages that one thread would have logged. */
struct log_sink {
    void (*take)(struct log_sink *sink, enum log_level level, const char *message);
};

/* Gives this thread's warnings to `sink` in place of the log, whatever the level is. NULL ends that. */
void log_divert_warnings(struct log_sink *sink);

void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2);

#define log_error(...) log_write(LOG_ERROR, __VA_ARGS__)
#define log_warn(...) log_write(LOG_WARN, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_DEBUG, __VA_ARGS__)

/* For a message whose users' text is escaped already. `skipped` is as log_limit_allows gives it, or 0. */
void log_write_escaped(enum log_level level, unsigned skipped, const char *format, ...) PRINTF_LIKE(3);

/* Start it as { 0 }. */
struct log_limit {
    _Atomic micros paid_until; /* each line moves this on by one interval */
    atomic_uint skipped;
};

/*
 * Whether a line may be written now: `burst` of them at once, and then one in each interval. If so, `skipped`
 * is how many were refused since the last.
 */
bool log_limit_allows(struct log_limit *limit, micros interval, unsigned burst, unsigned *skipped);

void log_write_limited(struct log_limit *limit, enum log_level level, const char *format, ...) PRINTF_LIKE(3);

/*
 * For what a client or backend can cause at will: at most one line in ten seconds from each place in the
 * code.
 */
#define log_limited(level, ...)                                                                              \
    do {                                                                                                     \
        static struct log_limit limit_here;                                                                  \
        log_write_limited(&limit_here, level, __VA_ARGS__);                                                  \
    } while (0)
