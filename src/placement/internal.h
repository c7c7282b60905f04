/* What a built placement holds. Only src/placement/ includes this. */
#pragma once

#include "placement/placement.h"
#include "placement/ring.h"
#include "placement/table.h"
#include "placement/zones.h"

enum lookup {
    LOOKUP_DEFAULT, /* LOOKUP_RING_32 with murmur3 and no hash tag */
    LOOKUP_RING_32, /* a ring of 32-bit points, each with one owner */
    LOOKUP_RING,
    LOOKUP_TABLE,
    LOOKUP_RANDOM,
};

struct placement {
    /* A lookup on the default ring reads only the start of this struct. */
    enum lookup lookup;
    struct ring ring;
    struct table table;
    struct scheme scheme;
    struct placement_rules given; /* the rules before their defaults were filled in */
    double *shares;
    struct zones zones;
    struct member members[]; /* what `scheme` points to: these, then their strings */
};
