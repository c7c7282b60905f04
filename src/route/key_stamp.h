/*
 * Stamps let a read find out, without a lock, whether this process may have changed its key meanwhile. They
 * work as a sequence lock does: whoever is about to change a key's items under a key lock marks that lock,
 * and the stamp is busy until the lock is released. A read that finds the same idle stamp before it is sent
 * and after its reply has overlapped no such work, just as if it had held the lock.
 *
 * Keys share stamps by their hash. That can only send a read to the lock without need.
 */
#pragma once

#include <stdatomic.h>

#include "protocol/command.h"

enum { STAMP_COUNT = 32768 };

/* The low half counts the marks that are held, and the high half those that have ended. So it only rises. */
typedef _Atomic uint64_t stamp_word;

extern stamp_word stamp_words[STAMP_COUNT];

static inline stamp_word *stamp_of_key(uint64_t scope, uint32_t hash)
{
    return &stamp_words[(scope + hash) % STAMP_COUNT];
}

/* For a flush_all, which changes every key of its scope. */
static inline stamp_word *stamp_of_scope(uint64_t scope)
{
    return stamp_of_key(scope, 0);
}

static inline void stamp_begin_change(stamp_word *word)
{
    *word += 1;
}

static inline void stamp_end_change(stamp_word *word)
{
    *word += ((uint64_t)1 << 32) - 1;
}

/* Both words only rise, so their sum stays the same only if both do. */
static inline uint64_t stamp_read(uint64_t scope, uint32_t hash)
{
    return *stamp_of_key(scope, hash) + *stamp_of_scope(scope);
}

static inline bool stamp_is_busy(uint64_t stamp)
{
    return (uint32_t)stamp != 0;
}
