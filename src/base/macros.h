/* The few macros that C leaves to every project. */
#pragma once

#include <stddef.h>
#include <sys/param.h> /* MIN and MAX */

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* The struct of `type` whose `member` is at `pointer`. */
#define CONTAINER_OF(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

#define KB ((size_t)1 << 10)
#define MB ((size_t)1 << 20)
#define GB ((size_t)1 << 30)

/*
 * For the rare branch of a hot function. Inlined, it would make every call save registers and set up a stack.
 */
#define OUT_OF_LINE __attribute__((noinline))

/* For a function that runs once for each key, and is too long for the compiler to inline by itself. */
#define ALWAYS_INLINE __attribute__((always_inline)) inline
