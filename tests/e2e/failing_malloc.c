/*
 * Allocations that fail on request, for chashd-failing. The linker's --wrap sends chashd's own calls here,
 * and libevent is told to come here too.
 *
 * CHASHD_ALLOCATIONS names a file that holds a `struct control`. The test maps it as well (see
 * harness/allocations.py), so a change takes effect at once. Without the variable nothing fails.
 */
#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

struct control {
    _Atomic uint64_t seed;
    _Atomic uint64_t one_in;   /* about one allocation in so many fails; 0 for none */
    _Atomic uint64_t only;     /* counts down, and the allocation that brings it to 0 fails */
    _Atomic uint64_t attempts; /* numbers the allocations, from 1 */
    _Atomic uint64_t failures;
};

static struct control *control;

/* The finaliser of SplitMix64. */
static uint64_t mix(uint64_t value)
{
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
}

/* Relaxed, so that counting here hides no race from ThreadSanitizer. */
static uint64_t count(_Atomic uint64_t *counter)
{
    return atomic_fetch_add_explicit(counter, 1, memory_order_relaxed) + 1;
}

static uint64_t setting(_Atomic uint64_t *field)
{
    return atomic_load_explicit(field, memory_order_relaxed);
}

static bool is_the_only_one(void)
{
    uint64_t left = setting(&control->only);
    while (left && !atomic_compare_exchange_weak_explicit(&control->only, &left, left - 1,
                                                          memory_order_relaxed, memory_order_relaxed))
        continue;
    return left == 1;
}

static bool must_fail(void)
{
    if (!control)
        return false;
    uint64_t number = count(&control->attempts);
    uint64_t one_in = setting(&control->one_in);
    bool by_chance = one_in && mix(mix(setting(&control->seed)) + number) % one_in == 0;
    if (!by_chance && !is_the_only_one())
        return false;
    count(&control->failures);
    errno = ENOMEM;
    return true;
}

/* The linker chooses these symbols' names. `used` keeps link-time optimisation from dropping them. */
#define REAL(name) __asm__("__real_" #name)
#define WRAPS(name) __asm__("__wrap_" #name) __attribute__((used))

void *real_malloc(size_t size) REAL(malloc);
void *real_calloc(size_t items, size_t size) REAL(calloc);
void *real_realloc(void *memory, size_t size) REAL(realloc);
void *real_aligned_alloc(size_t alignment, size_t size) REAL(aligned_alloc);

void *failing_malloc(size_t size) WRAPS(malloc);
void *failing_calloc(size_t items, size_t size) WRAPS(calloc);
void *failing_realloc(void *memory, size_t size) WRAPS(realloc);
void *failing_aligned_alloc(size_t alignment, size_t size) WRAPS(aligned_alloc);

void *failing_malloc(size_t size)
{
    return must_fail() ? NULL : real_malloc(size);
}

void *failing_calloc(size_t items, size_t size)
{
    return must_fail() ? NULL : real_calloc(items, size);
}

void *failing_realloc(void *memory, size_t size)
{
    return must_fail() ? NULL : real_realloc(memory, size);
}

void *failing_aligned_alloc(size_t alignment, size_t size)
{
    return must_fail() ? NULL : real_aligned_alloc(alignment, size);
}

__attribute__((constructor)) static void map_control(void)
{
    const char *path = getenv("CHASHD_ALLOCATIONS");
    if (!path)
        return;
    int file = open(path, O_RDWR | O_CLOEXEC);
    void *mapped =
        file < 0 ? MAP_FAILED : mmap(NULL, sizeof *control, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (mapped == MAP_FAILED) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    close(file);
    control = mapped;
    event_set_mem_functions(failing_malloc, failing_realloc, free);
}
