/*
 * A placement maps a key to the backend that owns it. It is immutable once built, so workers share it without
 * locks. Its rules are a storage format: see docs/placement.md before changing any result.
 */
#pragma once

#include "base/error.h"
#include "base/text.h"
#include "placement/rules.h"

/* What placement_check found, and where, so that the caller can name the line. */
struct placement_problem {
    bool is_warning;
    size_t member;      /* NO_MEMBER if the pool's own option is at fault */
    const char *option; /* its key in the configuration */
    struct error error;
};

/* Reports each warning, and the first error. Returns false after an error. Builds nothing, so it is quick. */
bool placement_check(const struct placement_rules *rules, const struct member *members, size_t count,
                     void (*report)(const struct placement_problem *problem, void *context), void *context);

/* About how much memory placement_build would take. The arguments must have passed placement_check. */
size_t placement_predict_bytes(const struct placement_rules *rules, const struct member *members,
                               size_t count);

struct placement;

/* The arguments must have passed placement_check, and are not kept. Returns NULL if memory runs out. */
struct placement *placement_build(const struct placement_rules *rules, const struct member *members,
                                  size_t count);

/* Whether these equal the arguments that placement_build was given. */
bool placement_was_built_from(const struct placement *placement, const struct placement_rules *rules,
                              const struct member *members, size_t count);

/* About how much memory it takes. */
size_t placement_bytes(const struct placement *placement);

/* Accepts NULL. */
void placement_free(struct placement *placement);

/* Returns the owner's index in the `members` that built the placement. */
size_t placement_owner(const struct placement *placement, struct slice key);

/* The same for a caller that has the key's hash_murmur3, which the default ring then uses. */
size_t placement_owner_of_hashed(const struct placement *placement, struct slice key, uint32_t hash);

/* The same for several keys, and sooner, since their cache misses overlap. */
void placement_owner_of_each(const struct placement *placement, const struct slice *keys,
                             const uint32_t *hashes, size_t count, size_t *owners);

/*
 * Returns the first member that `accept` agrees to, in the key's order of preference, or NO_MEMBER. That
 * order is the owner, then the next members on the ring or, with no ring, the others by rendezvous hashing.
 * `accept` may be asked about a member more than once, or out of order.
 */
size_t placement_first(const struct placement *placement, struct slice key,
                       bool (*accept)(size_t member, const void *context), const void *context);

/*
 * Writes the first `wanted` distinct members in the key's order of preference, taking them from each zone in
 * turn. Returns how many there are.
 */
size_t placement_owners(const struct placement *placement, struct slice key, size_t *members, size_t wanted);

/* The same for a caller that has the key's hash_murmur3. */
size_t placement_owners_of_hashed(const struct placement *placement, struct slice key, uint32_t hash,
                                  size_t *members, size_t wanted);

/* The fraction of all keys that a member owns. On jump, ch3 and rendezvous it is the expected one. */
double placement_share(const struct placement *placement, size_t member);

/* The rules with their defaults filled in. They live as long as the placement. */
const struct placement_rules *placement_rules_of(const struct placement *placement);

/* The placement's own copy of a member. */
const struct member *placement_member(const struct placement *placement, size_t member);

/* A member's weight as it counts: the default if it has none, at most 100 for go-zero, and 1 for random. */
double placement_weight(const struct placement *placement, size_t member);

/* Adds a member's slots to `text` as a `slots` option lists them. Only for PLACEMENT_SLOTS. */
void placement_list_slots(const struct placement *placement, size_t member, struct text *text);

/*
 * The fraction of all keys whose owner has another name in `after` than in `before`. Negative if memory runs
 * out.
 */
double placement_moved(const struct placement *before, const struct placement *after);
