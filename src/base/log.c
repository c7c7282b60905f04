#include "base/log.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/escape.h"
#include "base/log_file.h"
#include "base/log_queue.h"

/* A pipe takes this much in one piece, so processes that share one cannot split each other's lines. */
enum { LINE_MAX_SIZE = 4096 };

static const micros LIMIT_INTERVAL = 10 * SECOND;
static const micros FLUSH_TIME_MAX = SECOND;

static const struct {
    const char *name;
    const char *priority; /* syslog's, as sd-daemon(3) spells it */
} LEVELS[] = { { "error", "<3>" }, { "warn", "<4>" }, { "info", "<6>" }, { "debug", "<7>" } };

_Atomic enum log_level log_threshold = LOG_INFO;

static _Atomic uint64_t lines_dropped;
static atomic_bool has_thread, wants_reopen;
static pthread_t thread;
static _Thread_local struct log_sink *warning_sink;

/* These belong to the thread that writes. */
static uint64_t unreported_drops;
static bool is_mid_line; /* a write failed after the start of its line */

void log_set_level(enum log_level level)
{
    log_threshold = level;
}

bool log_open(const char *path, struct error *error)
{
    return log_file_open(path, error);
}

uint64_t log_lines_dropped(void)
{
    return lines_dropped;
}

const char *log_priority_prefix(enum log_level level)
{
    return log_file_is_journal() ? LEVELS[level].priority : "";
}

static void enqueue(struct log_entry *entry)
{
    if (!log_queue_add(entry))
        lines_dropped++;
}

static void reopen_if_wanted(void)
{
    struct error error;
    if (!atomic_exchange(&wants_reopen, false) || log_file_reopen(&error))
        return;
    struct log_entry entry = { .level = LOG_ERROR };
    entry.size = (unsigned)snprintf(entry.message, sizeof entry.message, "%s", error.message);
    enqueue(&entry);
}

void log_reopen(void)
{
    struct error error;
    if (has_thread) {
        wants_reopen = true;
        log_queue_add(&(struct log_entry){ 0 });
    } else if (!log_file_reopen(&error)) {
        log_error("%s", error.message);
    }
}

static struct slice format_line(char line[LINE_MAX_SIZE], struct timespec time, enum log_level level,
                                struct slice message, enum escape_style style)
{
    struct tm utc;
    char second[32];
    strftime(second, sizeof second, "%Y-%m-%dT%H:%M:%S", gmtime_r(&time.tv_sec, &utc));
    size_t size =
        (size_t)snprintf(line, LINE_MAX_SIZE, "%s%s%s.%03ldZ %-5s ", is_mid_line ? "\n" : "",
                         log_priority_prefix(level), second, time.tv_nsec / 1000000, LEVELS[level].name);
    size += escape(message, style, line + size, LINE_MAX_SIZE - size);
    line[size++] = '\n';
    return (struct slice){ line, size };
}

/* Only the log's thread waits for room. It goes on looking for a reopen, which can replace a stalled file. */
static bool write_line(struct timespec time, enum log_level level, struct slice message,
                       enum escape_style style)
{
    char line[LINE_MAX_SIZE];
    struct slice rest = format_line(line, time, level, message, style);
    while (log_file_write(&rest) && rest.size && has_thread)
        reopen_if_wanted();
    if (rest.data > line)
        is_mid_line = rest.data[-1] != '\n';
    return rest.size == 0;
}

static void report_drops(struct timespec time)
{
    char message[128];
    snprintf(message, sizeof message,
             "dropped %" PRIu64 " log line%s here, while the log could not be written", unreported_drops,
             unreported_drops == 1 ? "" : "s");
    if (write_line(time, LOG_WARN, slice_of(message), ESCAPE_TEXT))
        unreported_drops = 0;
}

static void write_entry(const struct log_entry *entry)
{
    unreported_drops += entry->dropped_before;
    if (unreported_drops)
        report_drops(entry->time);
    if (entry->size && !write_line(entry->time, entry->level, (struct slice){ entry->message, entry->size },
                                   entry->is_escaped ? ESCAPE_RECEIVED : ESCAPE_TEXT)) {
        unreported_drops++;
        lines_dropped++;
    }
}

static void *run(void *unused)
{
    for (struct log_entry entry; log_queue_take(&entry);) {
        reopen_if_wanted();
        write_entry(&entry);
    }
    return NULL;
}

void log_flush(void)
{
    if (has_thread)
        log_queue_flush(FLUSH_TIME_MAX);
}

/* A thread that is stuck in a write is left to end with the process. */
static void stop(void)
{
    if (log_queue_close(FLUSH_TIME_MAX))
        pthread_join(thread, NULL);
    else
        pthread_detach(thread);
}

bool log_start(struct error *error)
{
    has_thread = true;
    int cause = pthread_create(&thread, NULL, run, NULL);
    if (cause) {
        has_thread = false;
        return FAIL(error, "cannot start the log's thread: %s", strerror(cause));
    }
    pthread_setname_np(thread, "chashd-log");
    return atexit(stop) == 0 || FAIL(error, "out of memory");
}

__attribute__((format(printf, 4, 0))) static void
add_line(enum log_level level, bool is_escaped, unsigned skipped, const char *format, va_list arguments)
{
    struct log_entry entry = { .level = (int)level, .is_escaped = is_escaped };
    vsnprintf(entry.message, sizeof entry.message, format, arguments);
    size_t size = strlen(entry.message);
    if (skipped)
        snprintf(entry.message + size, sizeof entry.message - size, " (and %u more like it)", skipped);
    entry.size = (unsigned)strlen(entry.message);
    if (!has_thread) {
        clock_gettime(CLOCK_REALTIME, &entry.time);
        write_entry(&entry);
    } else {
        enqueue(&entry);
    }
}

void log_divert_warnings(struct log_sink *sink)
{
    warning_sink = sink;
}

void log_write(enum log_level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (level == LOG_WARN && warning_sink) {
        char message[sizeof(struct log_entry)];
        vsnprintf(message, sizeof message, format, arguments);
        warning_sink->take(warning_sink, level, message);
    } else if (log_shows(level)) {
        add_line(level, false, 0, format, arguments);
    }
    va_end(arguments);
}

void log_write_escaped(enum log_level level, unsigned skipped, const char *format, ...)
{
    if (!log_shows(level))
        return;
    va_list arguments;
    va_start(arguments, format);
    add_line(level, true, skipped, format, arguments);
    va_end(arguments);
}

bool log_limit_allows(struct log_limit *limit, micros interval, unsigned burst, unsigned *skipped)
{
    micros now = clock_now(), paid_until = limit->paid_until;
    while (paid_until - now <= (burst - 1) * interval) {
        if (atomic_compare_exchange_weak(&limit->paid_until, &paid_until, MAX(paid_until, now) + interval)) {
            *skipped = atomic_exchange(&limit->skipped, 0);
            return true;
        }
    }
    limit->skipped++;
    return false;
}

void log_write_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
{
    unsigned skipped;
    if (!log_shows(level) || !log_limit_allows(limit, LIMIT_INTERVAL, 1, &skipped))
        return;
    va_list arguments;
    va_start(arguments, format);
    add_line(level, false, skipped, format, arguments);
    va_end(arguments);
}
