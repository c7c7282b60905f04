/* cmocka, with the headers that it needs, and assertions on slices. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/macros.h"
#include "base/slice.h"

/* A test that has no use for cmocka's state. */
#define TEST(name) static void name(__attribute__((unused)) void **state)

#define assert_slice(actual, expected)                                                                       \
    do {                                                                                                     \
        struct slice actual_ = (actual), expected_ = (expected);                                             \
        if (!slice_equals(actual_, expected_))                                                               \
            fail_msg("\"%.*s\" is not \"%.*s\"", (int)actual_.size, actual_.data, (int)expected_.size,       \
                     expected_.data);                                                                        \
    } while (0)
