/* Members and keys for the tests of placements. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "placement/hash.h"
#include "placement/placement.h"

/* An array literal of members, then their number: two arguments. */
#define MEMBERS(...) (struct member[]){ __VA_ARGS__ }, COUNT_OF(((struct member[]){ __VA_ARGS__ }))

#define NAMED(text)                                                                                          \
    {                                                                                                        \
        .name = (text), .label = (text)                                                                      \
    }
#define WEIGHTED(text, number)                                                                               \
    {                                                                                                        \
        .name = (text), .label = (text), .weight = (number)                                                  \
    }
#define SLOTTED(text, list)                                                                                  \
    {                                                                                                        \
        .name = (text), .label = (text), .slots = (list)                                                     \
    }

/* Returns members named cache1, cache2 and so on. The caller frees the array, which holds the names too. */
struct member *members_numbered(size_t count);

/* Fails the test unless the arguments pass placement_check and can be built. */
struct placement *members_place(struct placement_rules rules, const struct member *members, size_t count);

/* A different key for each number, valid until the next call. */
struct slice members_key(size_t number);

/* cmocka's own comparison has only single precision. */
void members_assert_near(double actual, double expected, double tolerance);
