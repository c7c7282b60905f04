/*
 * A placement as text, by which one proxy tells another where it puts keys. It has settings, names and
 * weights, and never an address. Files that spell one placement differently give the same text.
 * docs/many-proxies.md has the format.
 */
#pragma once

#include "base/arena.h"
#include "placement/placement.h"

/* What placement_build takes, and the number of owners that each key has. */
struct description {
    struct placement_rules rules;
    const struct member *members;
    size_t count;
    unsigned copies;
};

/* Whether zones have a say in where its copies go. Only then are they in its text. */
bool description_spans_zones(const struct description *description);

/* It must have passed placement_check. */
void description_write(const struct description *description, struct text *text);

/* The fingerprint of its text. Returns false if memory runs out. */
bool description_fingerprint(const struct description *description, uint64_t *fingerprint);

/*
 * Reads untrusted text, into memory from `arena`. Returns false unless the result passes placement_check, has
 * no more copies than members, and would take no more than `bytes_max` once it is built.
 */
bool description_read(struct slice text, size_t bytes_max, struct arena *arena,
                      struct description *description);
