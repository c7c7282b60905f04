#include "system.h"

#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <time.h>

static int checked(int result, const char *call)
{
    if (result < 0)
        err(EXIT_FAILURE, "%s", call);
    return result;
}

nanos now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * NANOS_PER_SECOND + time.tv_nsec;
}

void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (!memory)
        errx(EXIT_FAILURE, "out of memory");
    return memory;
}

int number_of(const char *text, int most)
{
    char *end;
    long number = strtol(text, &end, 10);
    if (end == text || *end || number < 0 || number > most)
        errx(EXIT_FAILURE, "expected a number from 0 to %d, got \"%s\"", most, text);
    return (int)number;
}

static struct sockaddr_in loopback(int port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons((uint16_t)port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
}

static int tuned(int fd)
{
    struct timeval patience = { .tv_sec = PATIENCE_SECONDS };
    /* Closing with a reset leaves no TIME_WAIT behind, which would use up the ports in three runs. */
    struct linger reset = { .l_onoff = 1 };
    checked(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int)), "TCP_NODELAY");
    checked(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience), "SO_RCVTIMEO");
    checked(setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience), "SO_SNDTIMEO");
    checked(setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof reset), "SO_LINGER");
    return fd;
}

int listen_on(int port)
{
    struct sockaddr_in address = loopback(port);
    int fd = checked(socket(AF_INET, SOCK_STREAM, 0), "socket");
    checked(bind(fd, (struct sockaddr *)&address, sizeof address), "bind");
    checked(listen(fd, SOMAXCONN), "listen");
    return fd;
}

int accept_from(int listener)
{
    return tuned(checked(accept(listener, NULL, NULL), "accept"));
}

int connect_to(int port)
{
    struct sockaddr_in address = loopback(port);
    int fd = tuned(checked(socket(AF_INET, SOCK_STREAM, 0), "socket"));
    checked(connect(fd, (struct sockaddr *)&address, sizeof address), "connect");
    return fd;
}

int poller_open(void)
{
    return checked(epoll_create1(0), "epoll_create1");
}

void poller_watch(int poller, int fd, void *owner)
{
    struct epoll_event event = { .events = EPOLLIN, .data.ptr = owner };
    checked(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event), "epoll_ctl");
}

/* Unlike a timeout of epoll's, a timerfd is not rounded up by the thread's timer slack. */
int timer_open(int poller)
{
    int timer = checked(timerfd_create(CLOCK_MONOTONIC, 0), "timerfd_create");
    poller_watch(poller, timer, NULL);
    return timer;
}

static struct timespec timespec_of(nanos time)
{
    return (struct timespec){ .tv_sec = time / NANOS_PER_SECOND, .tv_nsec = time % NANOS_PER_SECOND };
}

void timer_set(int timer, nanos first, nanos interval)
{
    struct itimerspec when = { .it_value = timespec_of(first), .it_interval = timespec_of(interval) };
    checked(timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL), "timerfd_settime");
}
