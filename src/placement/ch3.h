/* mcrouter's ch3, which reads a member's number from an endless string of bits that the key gives. */
#pragma once

#include "placement/rules.h"

/* The bytes before the first "|#|", or all of them. */
struct slice ch3_hashed_part(struct slice key);

/* MurmurHash64A with mcrouter's seed. */
uint64_t ch3_hash(struct slice bytes);

/* Returns a number below `count`, which is at most PLACEMENT_MEMBERS_MAX. */
size_t ch3_index(uint64_t hash, size_t count);
