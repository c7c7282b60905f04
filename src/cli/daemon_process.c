#include "cli/daemon_process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SIGNAL_BIT(number) ((uint64_t)1 << ((number)-1))

/* Leaves a string in `buffer`. Returns false, with errno set, on failure. */
static bool read_start(const char *path, char *buffer, size_t room)
{
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    ssize_t size = fd < 0 ? -1 : read(fd, buffer, room - 1);
    int cause = errno;
    if (fd >= 0)
        close(fd);
    buffer[MAX(size, 0)] = '\0';
    errno = cause;
    return size >= 0;
}

/* kill takes 0 and negative numbers for whole groups of processes. */
static bool parse_pid(const char *text, pid_t *pid)
{
    char *rest;
    long number = strtol(text, &rest, 10);
    *pid = (pid_t)number;
    return number > 0 && number <= INT_MAX && rest[strspn(rest, " \t\r\n")] == '\0';
}

static bool read_pid(const char *path, pid_t *pid, struct error *error)
{
    char text[64];
    if (read_start(path, text, sizeof text))
        return parse_pid(text, pid) || FAIL(error, "the pid file %s does not hold a process id", path);
    int cause = errno;
    const char *from_systemd = getenv("MAINPID");
    return (cause == ENOENT && from_systemd && parse_pid(from_systemd, pid)) ||
           FAIL(error, "cannot read the pid file %s: %s", path, strerror(cause));
}

/* The text of /proc/PID/status, which is empty if that cannot be read. */
struct process_status {
    char text[16 * KB];
};

static void read_status(pid_t pid, struct process_status *status)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/status", pid);
    read_start(path, status->text, sizeof status->text);
}

static bool is_zombie(pid_t pid)
{
    struct process_status status;
    read_status(pid, &status);
    return strstr(status.text, "\nState:\tZ");
}

bool daemon_process_find(const char *pid_path, pid_t *pid, struct error *error)
{
    if (!read_pid(pid_path, pid, error))
        return false;
    int cause = kill(*pid, 0) == 0 ? 0 : errno;
    if (cause == ESRCH || is_zombie(*pid))
        return FAIL(error, "the pid file %s is stale: process %d is not running", pid_path, *pid);
    return !cause || FAIL(error, "cannot signal process %d: %s; run this as its user, or as root", *pid,
                          strerror(cause));
}

static bool has_signals(const struct process_status *status, const char *field, uint64_t signals)
{
    const char *line = strstr(status->text, field);
    return line && (strtoull(line + strlen(field), NULL, 16) & signals) == signals;
}

/* The name alone would also fit `chashd status --watch`, which SIGHUP would end. */
bool daemon_process_is_chashd(pid_t pid)
{
    static const char NAME[] = "Name:\tchashd";
    struct process_status status;
    read_status(pid, &status);
    return strncmp(status.text, NAME, strlen(NAME)) == 0 &&
           has_signals(&status, "\nSigBlk:", SIGNAL_BIT(SIGHUP) | SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGTERM)) &&
           has_signals(&status, "\nSigIgn:", SIGNAL_BIT(SIGXFSZ) | SIGNAL_BIT(SIGUSR1) | SIGNAL_BIT(SIGUSR2));
}
