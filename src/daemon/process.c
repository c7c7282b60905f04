#include "daemon/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/escape.h"

static void close_if_open(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

/* Otherwise a socket could become stderr, and a client would be sent the log. */
static void fill_standard_descriptors(void)
{
    int fd;
    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
        continue;
    close_if_open(&fd);
}

static bool fork_away(struct process *process, struct error *error)
{
    int ends[2];
    pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return FAIL(error, "cannot go to the background: %s", strerror(errno));
    if (child > 0) {
        char started;
        close(ends[1]);
        _exit(read(ends[0], &started, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    close(ends[0]);
    process->parent = ends[1];
    setsid();
    return true;
}

bool process_begin(struct process *process, const struct daemon_options *options, struct error *error)
{
    *process = (struct process){ .options = options, .parent = -1, .terminal = -1 };
    fill_standard_descriptors();
    if (options->log_path) {
        int terminal = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
        if (!log_open(options->log_path, error)) {
            close_if_open(&terminal);
            return false;
        }
        process->terminal = terminal;
    }
    return (!options->detach || fork_away(process, error)) && log_start(error);
}

/*
 * Once a process has threads, Linux stalls whichever makes the table double, for 10 ms or more. That would be
 * the main thread, as it accepts clients or connects to new backends. Each slot takes 8 bytes.
 */
void process_grow_descriptor_table(void)
{
    enum { SLOTS_MAX = 65536 };
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    int last = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, (int)MIN(limit.rlim_cur, SLOTS_MAX) - 1);
    close_if_open(&last);
}

static bool write_pid_file(const char *path, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    bool is_written = fd >= 0 && dprintf(fd, "%d\n", getpid()) > 0;
    if (!is_written)
        error_format(error, "cannot write the pid file %s: %s", path, strerror(errno));
    close_if_open(&fd);
    return is_written;
}

static void release_parent(struct process *process)
{
    int nowhere = open("/dev/null", O_RDWR | O_CLOEXEC);
    int last = process->options->log_path ? STDOUT_FILENO : STDERR_FILENO;
    if (last == STDERR_FILENO)
        log_flush();
    for (int fd = STDIN_FILENO; nowhere >= 0 && fd <= last; fd++)
        dup2(nowhere, fd);
    close_if_open(&nowhere);
    if (write(process->parent, "", 1) < 0)
        log_debug("the starting process has gone");
    close_if_open(&process->parent);
}

bool process_announce(struct process *process, struct error *error)
{
    const char *pid_path = process->options->pid_path;
    if (pid_path && !write_pid_file(pid_path, error))
        return false;
    process->has_pid_file = pid_path;
    close_if_open(&process->terminal);
    if (process->parent >= 0)
        release_parent(process);
    return true;
}

void process_report_failure(const struct process *process, const struct error *error)
{
    log_error("%s", error->message);
    char shown[sizeof error->message * ESCAPE_GROWTH];
    escape(slice_of(error->message), ESCAPE_TEXT, shown, sizeof shown);
    log_flush(); /* before the waiting parent exits */
    /* Signals are blocked, so nothing would end a write to a full pipe. */
    struct pollfd terminal = { .fd = process->terminal, .events = POLLOUT };
    if (process->terminal >= 0 && poll(&terminal, 1, SECOND / MILLISECOND) > 0)
        dprintf(process->terminal, "chashd: %s\n", shown);
}

/* With reuse_port, a successor may have started and written its own id there. */
static bool is_own_pid_file(const char *path)
{
    char number[32] = "";
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    bool is_read = fd >= 0 && read(fd, number, sizeof number - 1) > 0;
    close_if_open(&fd);
    return is_read && strtol(number, NULL, 10) == getpid();
}

void process_end(struct process *process)
{
    if (process->has_pid_file && is_own_pid_file(process->options->pid_path))
        unlink(process->options->pid_path);
    close_if_open(&process->terminal);
    close_if_open(&process->parent);
}

/* The whole of the protocol is one datagram, which is not worth a dependency on libsystemd. */
void process_notify(const char *state)
{
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    const char *path = getenv("NOTIFY_SOCKET");
    size_t size = path ? strlen(path) : 0;
    if (size == 0 || size >= sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, size + 1);
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd >= 0)
        sendto(fd, state, strlen(state), MSG_DONTWAIT | MSG_NOSIGNAL, (struct sockaddr *)&address,
               (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size));
    close_if_open(&fd);
}
