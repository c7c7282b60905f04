/*
 * A time of day that tests can shift, for chashd-failing. CHASHD_CLOCK names a file that holds the seconds to
 * add, and the Unix time at which the clock has stopped or 0, each as an int64_t. The test maps it as well
 * (see harness/clock.py), so a change takes effect at once. Timeouts, expiry times and the log read other
 * clocks, and stay as they are.
 */
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

int real_gettimeofday(struct timeval *now, void *zone) __asm__("__real_gettimeofday");
int fake_gettimeofday(struct timeval *now, void *zone) __asm__("__wrap_gettimeofday") __attribute__((used));

static struct {
    _Atomic int64_t offset, stopped_at;
} * setting;

int fake_gettimeofday(struct timeval *now, void *zone)
{
    int result = real_gettimeofday(now, zone);
    if (result != 0 || !setting)
        return result;
    /* Relaxed, so that reading the clock hides no race from ThreadSanitizer. */
    int64_t stopped_at = atomic_load_explicit(&setting->stopped_at, memory_order_relaxed);
    if (stopped_at)
        *now = (struct timeval){ .tv_sec = stopped_at };
    now->tv_sec += atomic_load_explicit(&setting->offset, memory_order_relaxed);
    return result;
}

__attribute__((constructor)) static void map_setting(void)
{
    const char *path = getenv("CHASHD_CLOCK");
    if (!path)
        return;
    int file = open(path, O_RDONLY | O_CLOEXEC);
    void *mapped = file < 0 ? MAP_FAILED : mmap(NULL, sizeof *setting, PROT_READ, MAP_SHARED, file, 0);
    if (mapped == MAP_FAILED) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    close(file);
    setting = mapped;
}
