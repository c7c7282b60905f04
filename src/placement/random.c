#include "placement/random.h"

#include "base/clock.h"
#include "placement/hash.h"

enum { BLIND_TRIES = 4 };

size_t random_member(size_t count)
{
    static _Thread_local uint64_t state;
    if (state == 0)
        state = hash_mix((uintptr_t)&state) ^ (uint64_t)clock_now();
    return hash_mix(++state) % count;
}

size_t random_accepted(size_t count, bool (*accept)(size_t member, const void *context), const void *context)
{
    for (int tries = 0; tries < BLIND_TRIES; tries++) {
        size_t member = random_member(count);
        if (accept(member, context))
            return member;
    }
    /* Few are accepted. Keeping the nth of them with a chance of 1 in n picks evenly in one pass. */
    size_t chosen = NO_MEMBER, seen = 0;
    for (size_t member = 0; member < count; member++)
        if (accept(member, context) && random_member(++seen) == 0)
            chosen = member;
    return chosen;
}
