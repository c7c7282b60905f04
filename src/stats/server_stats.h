/* The fields of memcached's own `stats` that can be combined over many servers, and how. */
#pragma once

#include <pthread.h>
#include <stdint.h>

#include "base/slice.h"

enum stat_kind {
    STAT_COUNTER, /* summed, and only rises while its server runs */
    STAT_GAUGE,   /* summed */
    STAT_MAXIMUM,
    STAT_MINIMUM,
};

struct stat_field {
    const char *name;
    enum stat_kind kind;
    bool is_fleet_only; /* it is about clients or the process, which chashd's plain `stats` counts itself */
};

struct stat_value {
    uint64_t number;
    bool is_known; /* some server has told it */
};

/* Adds one server's number to the value of several. */
void stat_combine(struct stat_value *value, enum stat_kind kind, uint64_t number);

/* Returns `count` if there is none of that name. */
size_t stat_field_find(const struct stat_field *fields, size_t count, struct slice name);

/* Takes the next STAT line that has a whole number from `lines`. Returns false if none is left. */
bool stat_next_number(struct slice *lines, struct slice *name, uint64_t *number);

/* The places in SERVER_STATS of those that are also reported for each backend. */
enum { SERVER_BYTES, SERVER_LIMIT, SERVER_ITEMS, SERVER_EVICTIONS, SERVER_STAT_COUNT = 88 };

extern const struct stat_field SERVER_STATS[];

/* Of one server or several. Start it as { 0 }. */
struct server_stats {
    struct stat_value values[SERVER_STAT_COUNT];
};

/* Adds a server's answer to `stats`. */
void server_stats_add_lines(struct server_stats *stats, struct slice lines);

/* Whether it has any field that is not only for `stats fleet`. */
bool server_stats_describe_cache(const struct server_stats *stats);

/*
 * Keeps summed counters from falling when a server restarts or leaves. Prometheus would take a fall for a
 * reset, and count all that the other servers ever did as new.
 */
struct counter_carry {
    pthread_mutex_t lock; /* held while the sums are made, so that they come here in the order of their age */
    uint64_t serial;      /* of the newest generation whose backends were summed */
    uint64_t last[SERVER_STAT_COUNT], carried[SERVER_STAT_COUNT];
};

/* Adds to each counter all that it has fallen by. `serial` is that of the generation that was summed. */
void counter_carry_apply(struct counter_carry *carry, uint64_t serial, struct server_stats *sums);
