/*
 * The members of a pool with `discover`. Each is named by its address, so the names alone give the set back.
 * It is immutable and shared. Its order depends on the names alone, and has cache-9 before cache-10.
 */
#pragma once

#include "config/config.h"

struct member_set {
    struct member_list list;
    atomic_size_t references;
    struct arena arena;
};

/* `addresses` may be in any order, and may repeat. Returns NULL if memory runs out. */
struct member_set *member_set_new(const struct address *addresses, size_t count);

/* Of the members' names. Returns NULL if one is not host:port, or memory runs out. */
struct member_set *member_set_from_names(const struct member *members, size_t count);

/* From any thread. Both accept NULL. */
struct member_set *member_set_hold(struct member_set *set);
void member_set_release(struct member_set *set);

/* Returns the index of the member with that name, or NO_MEMBER. Accepts NULL, as a set with none. */
size_t member_set_find(const struct member_set *set, const char *name);

static inline bool member_set_has(const struct member_set *set, const char *name)
{
    return member_set_find(set, name) != NO_MEMBER;
}

/* Accepts NULL, which equals only itself. */
bool member_set_equals(const struct member_set *a, const struct member_set *b);

/* Whether the rules can place keys on these members. If not, `error` says why. */
bool member_set_fits(const struct member_set *set, const struct placement_rules *rules, struct error *error);
