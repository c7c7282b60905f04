/*
 * What the load generator sends, and what it must get back.
 *
 * A key's value follows from the key, so the reply to a batch is known before it is sent, and checking costs
 * little more than a memcmp. Batches are composed before the clock starts.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/slice.h"

enum read_command {
    READ_GET,
    READ_GETS,
    READ_MG,
    READ_MG_QUIET, /* the batch ends with mn */
    READ_BINARY,   /* GET, or for several keys a GETKQ each and then a NOOP. Sets are binary too */
};

struct mix {
    char **keys;
    int key_count;
    int zipf; /* 1 if the chance of the nth key is in proportion to 1/n, or 0 if all have the same */
    enum read_command read;
    int depth;        /* requests in a batch */
    int keys_per_get; /* for get, gets and the binary protocol */
    int set_percent;  /* of requests */
    int miss_percent; /* of keys read */
    int value_bytes;
};

/* The replies that are still to come. */
struct replies {
    struct slice rest;
    const char *packet; /* in the binary protocol, the start of the one that `rest` begins in; else NULL */
};

/* Requests that a client sends at once, and their replies. Batches live as long as the program. */
struct batch {
    struct slice requests;
    struct replies replies;
};

/* Returns the next of a sequence of random batches, which is the same in every run. */
struct batch batch_random(const struct mix *mix);

/* Returns a batch that stores `count` keys, starting with number `first`. */
struct batch batch_storing(const struct mix *mix, int first, int count);

/* Removes `received` from the front of `expected`. False if they differ. */
bool replies_match(struct replies *expected, struct slice received);
