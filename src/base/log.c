#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/escape.h"

enum { MESSAGE_MAX = 1200, LINE_MAX_SIZE = 4096 };

static const micros LIMIT_INTERVAL = 10 * SECOND;
static const char *const LEVEL_NAMES[] = { "error", "warn", "info", "debug" };

static _Atomic enum log_level threshold = LOG_INFO;
static const char *file_path;

void log_set_level(enum log_level level)
{
    threshold = level;
}

/* The file takes stderr's place in one step, so writers need no lock. */
bool log_open(const char *path, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640);
    if (fd < 0)
        return FAIL(error, "cannot open the log %s: %s", path, strerror(errno));
    if (fd != STDERR_FILENO) {
        dup2(fd, STDERR_FILENO);
        close(fd);
    }
    file_path = path;
    return true;
}

void log_reopen(void)
{
    struct error error;
    if (file_path && !log_open(file_path, &error))
        log_error("%s; the old file stays in use", error.message);
}

static size_t format_prefix(char *line, size_t room, enum log_level level)
{
    struct timespec now;
    struct tm utc;
    clock_gettime(CLOCK_REALTIME, &now);
    size_t size = strftime(line, room, "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &utc));
    return size + (size_t)snprintf(line + size, room - size, ".%03ldZ %-5s ", now.tv_nsec / 1000000,
                                   LEVEL_NAMES[level]);
}

__attribute__((format(printf, 3, 0))) static void write_line(enum log_level level, unsigned skipped,
                                                             const char *format, va_list arguments)
{
    char message[MESSAGE_MAX], line[LINE_MAX_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    size_t size = strlen(message);
    if (skipped)
        snprintf(message + size, sizeof message - size, " (and %u more like it)", skipped);

    size = format_prefix(line, sizeof line, level);
    size += escape(slice_of(message), ESCAPE_TEXT, line + size, sizeof line - size);
    line[size++] = '\n';
    /* One write keeps threads' lines whole. A log that cannot be written has nowhere to say so. */
    while (write(STDERR_FILENO, line, size) < 0 && errno == EINTR)
        continue;
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;
    va_list arguments;
    va_start(arguments, format);
    write_line(level, 0, format, arguments);
    va_end(arguments);
}

void log_write_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;
    micros now = clock_now(), quiet_until = limit->quiet_until;
    if (now < quiet_until ||
        !atomic_compare_exchange_strong(&limit->quiet_until, &quiet_until, now + LIMIT_INTERVAL)) {
        limit->skipped++;
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    write_line(level, atomic_exchange(&limit->skipped, 0), format, arguments);
    va_end(arguments);
}
