/* What a built placement holds. Only src/placement/ includes this. */
#pragma once

#include "placement/placement.h"
#include "placement/rendezvous.h"
#include "placement/ring.h"
#include "placement/table.h"
#include "placement/zones.h"

enum lookup {
    LOOKUP_DEFAULT, /* LOOKUP_RING_32 with murmur3 and whole keys */
    LOOKUP_RING_32, /* a ring of 32-bit points, each with one owner */
    LOOKUP_RING,
    LOOKUP_TABLE,
    LOOKUP_JUMP,
    LOOKUP_CH3,
    LOOKUP_RENDEZVOUS,
    LOOKUP_RANDOM,
};

struct placement {
    /* A lookup on the default ring reads only the start of this struct. */
    enum lookup lookup;
    struct ring ring;
    struct table table;
    struct rendezvous rendezvous;
    struct scheme scheme;
    struct slice skipped_prefix;
    struct placement_rules given; /* the rules before their defaults were filled in */
    double *shares;
    struct zones zones;
    struct member members[]; /* what `scheme` points to: these, then their strings */
};
