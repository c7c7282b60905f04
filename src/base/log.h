/*
 * The log: one line for each event, to stderr or a file, from any thread. Control characters and bytes that
 * are not UTF-8 are written as \xNN, so a key or a name cannot forge a line or drive a terminal.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "base/clock.h"
#include "base/error.h"

enum log_level { LOG_ERROR, LOG_WARN, LOG_INFO, LOG_DEBUG };

void log_set_level(enum log_level level);

/* Sends the log to `path`, which must outlive it. */
bool log_open(const char *path, struct error *error);

/* Opens the log's file again, after a rotation. Keeps the old one if that fails. */
void log_reopen(void);

void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2);

#define log_error(...) log_write(LOG_ERROR, __VA_ARGS__)
#define log_warn(...) log_write(LOG_WARN, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_DEBUG, __VA_ARGS__)

struct log_limit {
    _Atomic micros quiet_until;
    atomic_uint skipped;
};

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
