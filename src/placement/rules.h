/* What a placement is built from: its kind, its hash and other options, and its members. */
#pragma once

#include <stdint.h>

#include "base/macros.h"
#include "base/slice.h"

enum placement_kind {
    PLACEMENT_RING,
    PLACEMENT_GROUPCACHE,
    PLACEMENT_GO_ZERO,
    PLACEMENT_KETAMA,
    PLACEMENT_MODULO,
    PLACEMENT_SLOTS,
    PLACEMENT_JUMP,
    PLACEMENT_CH3,
    PLACEMENT_RENDEZVOUS,
    PLACEMENT_DALLI,
    PLACEMENT_PHP_MEMCACHE,
    PLACEMENT_RANDOM, /* the kinds before it give keys owners */
    PLACEMENT_KIND_COUNT,
};

/* How jump numbers its members. */
enum member_order { ORDER_NOT_GIVEN, ORDER_FILE, ORDER_NATURAL, ORDER_COUNT };

enum ketama_variant {
    KETAMA_NOT_GIVEN,
    KETAMA_LIBMEMCACHED,
    KETAMA_SPYMEMCACHED,
    KETAMA_NPM,
    KETAMA_VARIANT_COUNT,
};

enum {
    PLACEMENT_MEMBERS_MAX = 65535,
    PLACEMENT_WEIGHT_MAX = 1000000,
    PLACEMENT_POINTS_MAX = 50000000, /* on one ring, or entries in one modulo list */
    PLACEMENT_KEY_MAX = 4096,        /* no function here may be given a longer key */
    PLACEMENT_PREFIX_MAX = 250,      /* of hash_skip_prefix: memcached's longest key */
};

struct hash {
    const char *name;
    unsigned bits; /* how many bits its results spread over */
    uint64_t (*digest)(struct slice bytes);
};

/* Every hash, the last one followed by an entry with no name. */
extern const struct hash HASHES[];

/* Indexed by kind. */
extern const char *const PLACEMENT_NAMES[PLACEMENT_KIND_COUNT];

/* Indexed by value. The first, for an option that is not given, is NULL. */
extern const char *const ORDER_NAMES[ORDER_COUNT];
extern const char *const KETAMA_VARIANT_NAMES[KETAMA_VARIANT_COUNT];

/* A pool's options. NULL or 0 means that the option was not given, and the kind's default applies. */
struct placement_rules {
    enum placement_kind kind;
    unsigned points;
    const struct hash *hash;
    const char *hash_tag; /* two bytes, or "" for none */
    const char *point_name;
    const char *hash_skip_prefix; /* "" for none */
    enum member_order order;
    enum ketama_variant ketama_variant;
};

/* Gives each option that is not given its value in `defaults`. */
void placement_rules_fill(struct placement_rules *rules, const struct placement_rules *defaults);

/* An option that is not given differs from one that is, even from its default. */
bool placement_rules_equal(const struct placement_rules *a, const struct placement_rules *b);

/* Either may be NULL. */
static inline bool optional_strings_equal(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

/* A member is a backend's place in a pool: the name and weight by which keys are placed on it. */
struct member {
    const char *name;
    const char *label; /* what ketama hashes */
    double weight;     /* 0 if not given */
    const char *slots; /* NULL if not given */
    const char *zone;  /* in lower case; NULL if not given */
};

#define NO_MEMBER SIZE_MAX
