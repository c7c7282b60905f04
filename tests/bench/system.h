/* What the benchmark's programs need of the system. A failure here ends the program with a message. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The microseconds of base/clock.h are too coarse for a round trip on loopback. */
typedef int64_t nanos;

#define NANOS_PER_MICROSECOND ((nanos)1000)
#define NANOS_PER_MILLISECOND ((nanos)1000000)
#define NANOS_PER_SECOND ((nanos)1000000000)

/* How long a peer may make no progress. */
enum { PATIENCE_SECONDS = 10 };

nanos now(void);

/* Returns zeroed memory. */
void *allocate(size_t count, size_t size);

/* Parses a command-line argument from 0 to `most`. */
int number_of(const char *text, int most);

/* These three return blocking sockets on 127.0.0.1. */
int listen_on(int port);
int accept_from(int listener);
int connect_to(int port);

int poller_open(void);

/* Asks for `fd`'s input events, which carry `owner`. */
void poller_watch(int poller, int fd, void *owner);

/* Returns a timer that `poller` reports with a NULL owner. */
int timer_open(int poller);

/* Fires at the instant `first`, or never if that is 0, and then every `interval` unless that is 0. */
void timer_set(int timer, nanos first, nanos interval);
