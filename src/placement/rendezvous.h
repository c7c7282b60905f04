/* pymemcache's rendezvous hashing: each member scores murmur3 of "{name}-{key}", and the highest wins. */
#pragma once

#include "placement/scheme.h"

enum { MURMUR3_WORD = 4 };

struct rendezvous {
    struct rendezvous_batch *batches;
    size_t ends[MURMUR3_WORD]; /* the batches are grouped by how far into a word the key starts */
};

/*
 * Also sets each member's share. Returns false if memory runs out. Either way, the caller calls
 * rendezvous_free.
 */
bool rendezvous_build(struct rendezvous *rendezvous, const struct scheme *scheme, double *shares);
void rendezvous_free(struct rendezvous *rendezvous);

/* The most memory that it takes for `count` members. */
size_t rendezvous_bytes(size_t count);

/* Returns the accepted member with the highest score, or NO_MEMBER. A NULL `accept` accepts all. */
size_t rendezvous_first(const struct rendezvous *rendezvous, const struct scheme *scheme, struct slice key,
                        bool (*accept)(size_t member, const void *context), const void *context);
