/* Time. Every instant and duration in chashd is a count of microseconds, and monotonic unless it says so. */
#pragma once

#include <stdint.h>
#include <sys/time.h>
#include <time.h>

typedef int64_t micros;

#define MILLISECOND ((micros)1000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)

static inline micros clock_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec / 1000;
}

/* The time of day, counted from the Unix epoch. It can jump, so it is only for what proxies must agree on. */
static inline micros clock_wall(void)
{
    struct timeval now;
    gettimeofday(&now, NULL);
    return now.tv_sec * SECOND + now.tv_usec;
}

static inline struct timeval clock_timeval(micros duration)
{
    return (struct timeval){ .tv_sec = duration / SECOND, .tv_usec = duration % SECOND };
}
