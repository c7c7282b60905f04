/*
 * Assertions that stay in the release build. They check chashd's own invariants where going on could give a
 * client a wrong reply: a cache that restarts costs misses, and a wrong value costs more. Never assert on
 * input, or on anything that a client, a backend or a lack of memory can bring about.
 */
#pragma once

/* Logs the condition and its place, and aborts. */
__attribute__((cold, noreturn)) void assert_failed(const char *condition, const char *file, int line);

#define ASSERT(condition)                                                                                    \
    (__builtin_expect(!!(condition), 1) ? (void)0 : assert_failed(#condition, __FILE__, __LINE__))
