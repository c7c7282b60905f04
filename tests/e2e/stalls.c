/*
 * A library to preload, which holds threads up as a busy machine does, only far more often. It brings out
 * tests that count on an order of events that nothing guarantees, and races in chashd itself.
 *
 * It acts on chashd alone. Each thread is slow around a few of the calls below, picked by chance, and quick
 * around the others: if all were slow alike, the order would stay the usual one.
 */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/macros.h"

enum {
    SLOW_ONE_IN = 4,         /* of the places where a thread can stall */
    STALLED_TIME_ONE_IN = 4, /* in the long run, so that tests with much traffic still end */
};

static const micros LONGEST_STALL = 30 * MILLISECOND;
static const micros LONGEST_BURST = 300 * MILLISECOND;

enum pace { UNDECIDED, QUICK, SLOW };

static bool is_stalled;
static _Thread_local micros paid_off_at; /* when this thread will have run long enough for its stalls */

__attribute__((constructor)) static void recognise_program(void)
{
    is_stalled = strncmp(program_invocation_short_name, "chashd", strlen("chashd")) == 0;
}

static void stall(enum pace *pace)
{
    if (!is_stalled)
        return;
    int saved = errno;
    if (*pace == UNDECIDED)
        *pace = arc4random_uniform(SLOW_ONE_IN) ? QUICK : SLOW;
    micros start = clock_now();
    if (*pace == SLOW && paid_off_at < start + LONGEST_BURST * STALLED_TIME_ONE_IN) {
        useconds_t length = arc4random_uniform((uint32_t)LONGEST_STALL);
        paid_off_at = MAX(paid_off_at, start) + (micros)length * STALLED_TIME_ONE_IN;
        usleep(length);
    }
    errno = saved;
}

/* The wrapper takes the call's symbol but not its name, which keeps libc's declaration for the real one. */
#define STALL_AROUND(call, parameters, ...)                                                                  \
    long stalling_##call parameters __asm__(#call);                                                          \
    long stalling_##call parameters                                                                          \
    {                                                                                                        \
        static _Thread_local __typeof__(call) *real;                                                         \
        static _Thread_local enum pace before, after;                                                        \
        if (!real)                                                                                           \
            real = dlsym(RTLD_NEXT, #call);                                                                  \
        stall(&before);                                                                                      \
        long result = real(__VA_ARGS__);                                                                     \
        stall(&after);                                                                                       \
        return result;                                                                                       \
    }

STALL_AROUND(accept4, (int fd, struct sockaddr *peer, socklen_t *size, int flags), fd, peer, size, flags)
STALL_AROUND(connect, (int fd, const struct sockaddr *peer, socklen_t size), fd, peer, size)
STALL_AROUND(close, (int fd), fd)
STALL_AROUND(read, (int fd, void *bytes, size_t size), fd, bytes, size)
STALL_AROUND(write, (int fd, const void *bytes, size_t size), fd, bytes, size)
STALL_AROUND(recv, (int fd, void *bytes, size_t size, int flags), fd, bytes, size, flags)
STALL_AROUND(send, (int fd, const void *bytes, size_t size, int flags), fd, bytes, size, flags)
STALL_AROUND(sendmsg, (int fd, const struct msghdr *message, int flags), fd, message, flags)
STALL_AROUND(eventfd_write, (int fd, eventfd_t value), fd, value)
STALL_AROUND(epoll_wait, (int fd, struct epoll_event *events, int count, int limit), fd, events, count, limit)
STALL_AROUND(pthread_mutex_unlock, (pthread_mutex_t * mutex), mutex)
