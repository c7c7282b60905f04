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
    PLACEMENT_RANDOM,
    PLACEMENT_KIND_COUNT,
};

enum {
    PLACEMENT_MEMBERS_MAX = 65535,
    PLACEMENT_WEIGHT_MAX = 1000000,
    PLACEMENT_POINTS_MAX = 50000000, /* on one ring, or entries in one modulo list */
    PLACEMENT_KEY_MAX = 4096,        /* no function here may be given a longer key */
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

/* A pool's options. NULL or 0 means that the option was not given, and the kind's default applies. */
struct placement_rules {
    enum placement_kind kind;
    unsigned points;
    const struct hash *hash;
    const char *hash_tag; /* two bytes, or "" for none */
    const char *point_name;
};

/* A member is a backend's place in a pool: the name and weight by which keys are placed on it. */
struct member {
    const char *name;
    const char *label; /* what ketama hashes */
    double weight;     /* 0 if not given */
    const char *slots; /* NULL if not given */
    const char *zone;  /* in lower case; NULL if not given */
};

#define NO_MEMBER SIZE_MAX
