/* A checked configuration, with every default filled in. It is immutable, and owns all that it points to. */
#pragma once

#include <sys/types.h>

#include "base/arena.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/log.h"
#include "net/nameservers.h"
#include "placement/placement.h"

enum { WORKERS_MAX = 64, COPIES_MAX = 16, CONNECTIONS_MAX = 64 };

#define NO_POOL SIZE_MAX

/* Where a lone pool listens unless it says otherwise. */
#define CONFIG_DEFAULT_LISTEN "127.0.0.1:22122"

enum config_dialect { DIALECT_NATIVE, DIALECT_TWEMPROXY };
enum failover_mode { FAILOVER_NONE, FAILOVER_NEXT, FAILOVER_POOL };
enum read_error_mode { READ_ERROR_MISS, READ_ERROR_ERROR };
enum overflow_mode { OVERFLOW_KEEP, OVERFLOW_FLUSH };

/* How a file or a flag names each level. */
extern const char *const LOG_LEVEL_WORDS[LOG_DEBUG + 1];

/* Paths are absolute; those not given are NULL. */
struct tls_config {
    bool enabled;
    const char *cert;
    const char *key;
    const char *ca;
    const char *server_name;
};

struct prefix_route {
    struct slice prefix;
    size_t pool;
};

/* The order of a pool's routes: the longest prefix first, and prefixes of one length by their bytes. */
static inline int route_prefix_compare(struct slice a, struct slice b)
{
    if (a.size != b.size)
        return a.size > b.size ? -1 : 1;
    return memcmp(a.data, b.data, a.size);
}

/*
 * The members of one pool: the name, weight and address of each of its backends. They are kept apart from the
 * pool's settings, so that the code which builds a pool does not depend on where the list came from.
 */
struct member_list {
    const struct member *at;
    const struct address *addresses; /* of each */
    size_t count;
    size_t drained_count; /* those with `drain` follow the first `count`, and no key is placed on them */
};

static inline size_t member_list_total(const struct member_list *members)
{
    return members->count + members->drained_count;
}

static inline bool member_list_drains(const struct member_list *members, const char *name)
{
    for (size_t i = members->count; i < member_list_total(members); i++)
        if (strcmp(members->at[i].name, name) == 0)
            return true;
    return false;
}

/* A pool's `resize`: when it leaves its previous layout, and what that layout is. */
struct resize_config {
    time_t at; /* Unix time */
    struct placement_rules placement;
    unsigned copies;
    struct member_list members;
};

enum discover_kind { DISCOVER_SRV, DISCOVER_DNS };

/* A pool's `discover`: where DNS lists its members. */
struct discover_config {
    enum discover_kind kind;
    const char *name; /* as written */
    uint16_t port;    /* for DISCOVER_DNS */
    micros interval;
    micros forget_after; /* may be 0 */
};

/* A pool's settings. */
struct pool_config {
    const char *name;

    const struct address *listen;
    size_t listen_count;
    mode_t socket_mode; /* for unix sockets; 0 leaves it to the umask */
    unsigned backlog;
    bool reuse_port;
    bool tcp_keepalive;
    unsigned client_connections; /* the most clients of this pool; 0 for no limit of its own */
    micros request_timeout;      /* for a client that stops in the middle of a command; 0 if off */
    micros idle_timeout;         /* for a client with nothing under way; 0 if off */
    micros slow_log;             /* a request that takes this long is logged; 0 if off */
    struct tls_config tls;
    const char *auth_file; /* NULL if clients need no password */

    const struct discover_config *discover; /* NULL if the file lists its backends */
    struct placement_rules placement;
    unsigned connections;
    struct tls_config backend_tls;
    const char *backend_auth_file; /* NULL if there is no password for the backends */

    micros timeout;
    size_t max_value;
    bool allow_flush;
    bool allow_dump;
    enum read_error_mode on_read_error;

    unsigned failure_limit;
    micros probe_interval;
    enum failover_mode failover;
    size_t failover_pool;
    micros failover_ttl;
    size_t journal_limit; /* keys, for each backend */
    enum overflow_mode journal_overflow;

    bool coordinate;
    const struct resize_config *resize; /* NULL if the file has none */

    micros warmup; /* 0 if off */
    bool sweep;
    unsigned sweep_rate;               /* keys listed a second, on each backend */
    unsigned copies;                   /* with `discover`, no more than DNS lists are kept */
    bool copies_are_all;               /* the file says `all`, and `copies` is what that comes to */
    const struct prefix_route *routes; /* sorted by route_prefix_compare */
    size_t route_count;
};

struct config {
    uint64_t fingerprint; /* of the file's bytes; 0 if it came from arguments */
    enum config_dialect dialect;
    unsigned workers; /* 0 for auto */
    enum log_level log_level;
    const struct address *metrics;         /* NULL if off */
    const struct address *twemproxy_stats; /* NULL if off */
    unsigned max_connections;
    size_t max_memory;
    bool watch;
    const char *zone; /* where this proxy runs, in lower case; NULL if it is not known */
    struct nameservers nameservers;

    const struct pool_config *pools;
    const struct member_list *members; /* of each pool, as the file lists them; none with `discover` */
    size_t pool_count;

    /* What is allowed but probably not meant, each with its file and line. */
    const char *const *warnings;
    size_t warning_count;

    atomic_size_t references;
    struct arena arena; /* all that it points to */
};

/* How the command line wants a file read. */
struct config_options {
    bool skip_redis;         /* leave out a twemproxy file's Redis pools, which are otherwise refused */
    bool watch;              /* turn `watch` on, whatever the file says */
    const char *zone;        /* in place of the file's, unless it is NULL */
    const char *zone_source; /* the flag or variable that gave it, for messages */
};

/*
 * Each returns NULL on failure, with the file, line, key and what was expected in `error`. None uses the
 * network.
 */
struct config *config_load(const char *path, struct config_options options, struct error *error);
struct config *config_parse(struct slice bytes, const char *path, struct error *error);
struct config *config_from_arguments(const char *listen, char *const *backends, size_t count,
                                     struct error *error);

/* A loaded configuration has one reference. From any thread; config_release accepts NULL. */
struct config *config_hold(struct config *config);
void config_release(struct config *config);

/* Returns the index of the pool with that name, or NO_POOL. */
size_t config_find_pool(const struct config *config, const char *name);
