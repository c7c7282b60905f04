#include "daemon/reload_callers.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "net/endpoint.h"

enum { BACKLOG = RELOAD_CALLERS_MAX };

struct answer {
    size_t size;
    char bytes[RELOAD_ANSWER_MAX];
};

/* Leaves `reserved` bytes free. */
static bool add_if_room(struct answer *answer, const char *line, size_t reserved)
{
    size_t size = strlen(line) + 1;
    if (size + reserved > sizeof answer->bytes - answer->size)
        return false;
    memcpy(answer->bytes + answer->size, line, size);
    answer->size += size;
    return true;
}

static void compose(struct answer *answer, enum reload_outcome outcome, const char *message,
                    const struct notes *notes)
{
    enum log_level level;
    char last_line[64];
    size_t left_out = 0;
    answer->bytes[0] = (char)outcome;
    answer->size = 1;
    add_if_room(answer, message, 0);
    for (const char *line = NULL; notes && (line = notes_next(notes, line, &level));)
        left_out += level <= LOG_WARN && !add_if_room(answer, line, sizeof last_line);
    snprintf(last_line, sizeof last_line, "and %zu more; see chashd's log", left_out);
    if (left_out)
        add_if_room(answer, last_line, 0);
}

static void send_and_close(int fd, const struct answer *answer)
{
    send(fd, answer->bytes, answer->size, MSG_NOSIGNAL);
    close(fd);
}

static void turn_away(int fd, const char *reason)
{
    struct answer answer;
    compose(&answer, RELOAD_NO_OUTCOME, reason, NULL);
    send_and_close(fd, &answer);
}

/* Those that gave up during a long build must not keep their places. */
static void drop_those_who_left(struct reload_callers *callers)
{
    size_t count = callers->count, gathered = callers->gathered;
    callers->count = callers->gathered = 0;
    for (size_t i = 0; i < count; i++) {
        if (poll(&(struct pollfd){ .fd = callers->fds[i] }, 1, 0) == 1) {
            close(callers->fds[i]);
            continue;
        }
        callers->fds[callers->count++] = callers->fds[i];
        callers->gathered += i < gathered;
    }
}

/* An outcome can quote the file, which other users may have no right to read. */
static void admit(struct reload_callers *callers, int fd)
{
    struct ucred peer;
    if (!socket_peer(fd, &peer) || (peer.uid != 0 && peer.uid != getuid() && peer.uid != geteuid())) {
        turn_away(fd, "only root and chashd's own user may learn the outcome");
        return;
    }
    drop_those_who_left(callers);
    if (callers->count < RELOAD_CALLERS_MAX)
        callers->fds[callers->count++] = fd;
    else
        turn_away(fd, "too many commands are waiting for the outcome");
}

/* Takes all that were waiting when it began: Linux queues one more than the backlog. */
static void accept_all(struct reload_callers *callers)
{
    for (int i = 0; callers->readable && i <= BACKLOG; i++) {
        int fd = accept4(event_get_fd(callers->readable), NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0)
            return;
        admit(callers, fd);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *callers)
{
    accept_all(callers);
}

bool reload_callers_listen(struct reload_callers *callers, struct loop *loop, struct error *error)
{
    struct sockaddr_un address;
    socklen_t size = reload_socket_address(getpid(), &address);
    int fd = socket(AF_UNIX, RELOAD_SOCKET_TYPE, 0);
    /* Edge-triggered, or the loop would spin while there is no descriptor to accept with. */
    if (fd >= 0 && bind(fd, (struct sockaddr *)&address, size) == 0 && listen(fd, BACKLOG) == 0)
        callers->readable = event_new(loop->base, fd, EV_READ | EV_PERSIST | EV_ET, on_readable, callers);
    if (callers->readable && event_add(callers->readable, NULL) == 0)
        return true;
    error_format(error, "cannot listen on @%s: %s", address.sun_path + 1, strerror(errno));
    if (fd >= 0 && !callers->readable)
        close(fd);
    reload_callers_close(callers);
    return false;
}

void reload_callers_gather(struct reload_callers *callers)
{
    accept_all(callers);
    callers->gathered = callers->count;
}

void reload_callers_answer(struct reload_callers *callers, enum reload_outcome outcome, const char *message,
                           const struct notes *notes)
{
    struct answer answer;
    compose(&answer, outcome, message, notes);
    for (size_t i = 0; i < callers->gathered; i++)
        send_and_close(callers->fds[i], &answer);
    callers->count -= callers->gathered;
    memmove(callers->fds, callers->fds + callers->gathered, callers->count * sizeof callers->fds[0]);
    callers->gathered = 0;
}

void reload_callers_close(struct reload_callers *callers)
{
    while (callers->count)
        close(callers->fds[--callers->count]);
    callers->gathered = 0;
    if (!callers->readable)
        return;
    int fd = event_get_fd(callers->readable);
    event_free(callers->readable);
    callers->readable = NULL;
    close(fd);
}
