#include "daemon/signals.h"

#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/macros.h"

static sigset_t watched(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGHUP);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGUSR1);
    return set;
}

/*
 * Scripts that were written for twemproxy may send the last four, and it survives them. SIGUSR1 stays ignored
 * once it is blocked: Linux queues it all the same, and `chashd reload` of any version knows a daemon by
 * that.
 */
void signals_ignore(void)
{
    static const int IGNORED[] = { SIGPIPE, SIGXFSZ, SIGUSR1, SIGUSR2, SIGTTIN, SIGTTOU };
    for (size_t i = 0; i < COUNT_OF(IGNORED); i++)
        signal(IGNORED[i], SIG_IGN);
}

void signals_block(void)
{
    signals_ignore();
    sigset_t set = watched();
    pthread_sigmask(SIG_BLOCK, &set, NULL);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct signals *signals = argument;
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof info) == sizeof info)
        signals->on_signal(signals, (int)info.ssi_signo);
}

bool signals_watch(struct signals *signals, struct loop *loop)
{
    sigset_t set = watched();
    int fd = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
    if (fd < 0)
        return false;
    signals->readable = event_new(loop->base, fd, EV_READ | EV_PERSIST, on_readable, signals);
    if (!signals->readable)
        close(fd);
    return signals->readable && event_add(signals->readable, NULL) == 0;
}

void signals_unwatch(struct signals *signals)
{
    if (!signals->readable)
        return;
    int fd = event_get_fd(signals->readable);
    event_free(signals->readable);
    close(fd);
}
