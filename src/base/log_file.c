#include "base/log_file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { WAIT_MILLISECONDS = 100 };

static const char *file_path;
static bool awaits_reader;

/*
 * O_NONBLOCK keeps the open from waiting for a FIFO's reader. No other process shares what this opens, unlike
 * an inherited stderr, whose flags are left alone.
 */
static bool replace_stderr(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0640);
    if (fd >= 0 && fd != STDERR_FILENO) {
        dup2(fd, STDERR_FILENO);
        close(fd);
    }
    return fd >= 0;
}

static bool is_fifo(const char *path)
{
    struct stat file;
    return stat(path, &file) == 0 && S_ISFIFO(file.st_mode);
}

bool log_file_open(const char *path, struct error *error)
{
    int cause = replace_stderr(path) ? 0 : errno;
    if (cause && !(cause == ENXIO && is_fifo(path)))
        return FAIL(error, "cannot open the log %s: %s", path, strerror(cause));
    awaits_reader = cause != 0;
    if (awaits_reader)
        replace_stderr("/dev/null"); /* a daemon must not keep its terminal meanwhile */
    file_path = path;
    return true;
}

bool log_file_reopen(struct error *error)
{
    struct error cause;
    return !file_path || log_file_open(file_path, &cause) ||
           FAIL(error, "%s; the old file stays in use", cause.message);
}

/* The variable alone proves nothing: it is inherited by processes whose stderr has been redirected. */
bool log_file_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat file;
    char identity[48];
    if (!stream || fstat(STDERR_FILENO, &file) != 0)
        return false;
    snprintf(identity, sizeof identity, "%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino);
    return strcmp(stream, identity) == 0;
}

bool log_file_write(struct slice *bytes)
{
    if (awaits_reader && !replace_stderr(file_path)) {
        poll(NULL, 0, WAIT_MILLISECONDS);
        return true;
    }
    awaits_reader = false;
    ssize_t size = write(STDERR_FILENO, bytes->data, bytes->size);
    if (size > 0)
        *bytes = slice_after(*bytes, (size_t)size);
    else if (size < 0 && (errno == EAGAIN || errno == EINTR))
        poll(&(struct pollfd){ .fd = STDERR_FILENO, .events = POLLOUT }, 1, WAIT_MILLISECONDS);
    else
        return false;
    return true;
}
