/* `lru_crawler metadump`: the command, the lines of its answer, and what `stats` says about asking. */
#pragma once

#include "protocol/capabilities.h"

/* With the newline. memcached's own are below 1,000 bytes. */
enum { METADUMP_LINE_MAX = 4096 };

#define METADUMP_NOT_ALLOWED "ERROR metadump not allowed"

/* A set of slab classes has a bit for each. */
#define ALL_SLAB_CLASSES UINT64_MAX
enum { SLAB_CLASS_MAX = 63 };

/* Returns whether a client's line asks for a metadump. `classes` is then empty if it names a bad one. */
bool metadump_parse_request(struct slice line, uint64_t *classes);

static inline bool metadump_selects(uint64_t classes, unsigned slab_class)
{
    return classes == ALL_SLAB_CLASSES || (slab_class <= SLAB_CLASS_MAX && (classes >> slab_class & 1));
}

enum metadump_kind {
    METADUMP_KEY,
    METADUMP_FILLER, /* OK, or a blank line */
    METADUMP_MALFORMED,
    /* After any of these the server lists no more keys. */
    METADUMP_END,
    METADUMP_TORN_END, /* END in the middle of another line, so keys were lost */
    METADUMP_EMPTY,    /* there are no items, and no END follows */
    METADUMP_BUSY,
    METADUMP_REFUSED,
    METADUMP_ERROR, /* any other error, which may pass */
};

struct metadump_entry {
    struct slice line; /* from its "key=" to its newline */
    size_t key_size;
    uint64_t item_size;  /* 0 if the server does not tell */
    uint32_t slab_class; /* the same */
    char key[KEY_MAX];   /* decoded */
};

/* `line` ends in its only newline. Fills in `entry` for METADUMP_KEY. */
enum metadump_kind metadump_parse(struct slice line, struct metadump_entry *entry);

/* Start it as { 0 }. */
struct crawler_stats {
    char version[VERSION_SIZE]; /* digits and dots; empty if the server told none */
    uint64_t items;
    bool is_running;
    bool may_have_reader; /* some connection is in the hands of the crawler, or watches the log */
    bool is_chashd;       /* which tells of its items only in `stats fleet` */
};

/* Takes one line of the answer to `stats` or `stats conns`. Returns false if it is no STAT line. */
bool crawler_stats_read(struct crawler_stats *stats, struct slice line);

/* Whether to ask for `hash`, which finds every key, rather than for `all`. */
bool metadump_uses_hash(const struct crawler_stats *stats);

/* Whether the server may crash if the connection is closed before the listing's end. */
bool metadump_must_be_finished(const struct crawler_stats *stats);
