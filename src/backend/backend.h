/*
 * A backend is one memcached as all threads see it: its health, its journal, its counters and how to reach
 * it. It is reference-counted and knows nothing of who holds it, so a reload can keep it with its
 * connections.
 */
#pragma once

#include "backend/hint_state.h"
#include "backend/journal_peers.h"
#include "backend/refill.h"
#include "backend/stats_cache.h"
#include "backend/watermark.h"
#include "base/log.h"
#include "config/passwords.h"
#include "net/endpoint.h"
#include "net/tls.h"
#include "protocol/capabilities.h"
#include "runtime/runtime.h"
#include "stats/counters.h"

/* The status is one word, so that a request learns all it needs with one load. */
enum {
    BACKEND_DOWN = 1,
    BACKEND_JOURNALED = 2, /* its journal is not empty */
    BACKEND_REMOTE = 4,    /* it is outside this proxy's zone */
    /*
     * The bits from here up are the epoch. It rises whenever the open connections must be replaced: when the
     * backend goes down, gets a new IP address, or starts or stops using TLS.
     */
    BACKEND_EPOCH = 8,
};

/* What one thread keeps for one backend. */
struct backend_local {
    struct link *links; /* opaque here */
    struct backend_counters counters;
    struct task close_links; /* set by whoever opens the links; must end with backend_local_closed */
    struct backend *backend;
} OWN_CACHE_LINE;

struct connect_info {
    struct endpoints endpoints;
    SSL_CTX *tls;
    char tls_name[ADDRESS_HOST_MAX + 1];
    bool is_resolving;
};

/* See presence.h. A backend from a file is always listed. */
enum presence { PRESENCE_LISTED, PRESENCE_ABSENT, PRESENCE_GONE };

/* Work that blocks, for one of the resolver's threads. */
struct resolver_job {
    void (*run)(struct resolver_job *job);
    STAILQ_ENTRY(resolver_job) queue;
};

enum { BACKEND_LABEL_MAX = 2 * ADDRESS_TEXT_MAX };

struct backend {
    atomic_uint status;
    atomic_uint failures_in_a_row;
    atomic_uint failure_limit;
    _Atomic micros timeout;

    struct runtime *runtime OWN_CACHE_LINE;
    struct address address;
    uint64_t address_hash; /* the same for all backends with this address */
    atomic_size_t references;
    atomic_uint threads_closing;       /* their links, after the last release */
    atomic_uint failures_ever;         /* including those that may be a client's doing */
    _Atomic micros failed_at;          /* the time of the last of those, or 0 */
    atomic_uint failed_connects;       /* since a new connection last worked */
    _Atomic enum failure last_failure; /* in that time */
    atomic_bool wants_probe;
    _Atomic uint64_t times_down;
    _Atomic time_t last_down; /* Unix time; 0 if never */
    struct journal journal;   /* add to it with backend_journal_key and the like */
    struct journal_peers journal_peers;
    struct watermark watermark;
    atomic_bool is_being_listed;      /* a server runs one crawl at a time; see link/listing.h */
    struct backend_counters baseline; /* the sums of its threads' counters at the last `stats reset` */
    micros probe_interval;            /* for the main thread alone */
    bool checks_clock;                /* the same */
    micros held_down_since;           /* the same; unless it is 0, its monitor does not mark it up */
    _Atomic enum presence presence;
    atomic_bool has_full_name;
    struct refill refill;
    struct hint_state hints;
    struct stats_cache stats_cache;
    bool has_warned_of_sweep; /* for the sweeper alone */

    /* Held while it goes down, comes up or finds its journal's peers, so that those never overlap. */
    pthread_mutex_t transition_lock;

    pthread_mutex_t lock; /* for the next group; docs/architecture.md has the lock order */
    struct connect_info connect_info;
    struct passwords *login; /* NULL without backend_auth_file */
    char label[BACKEND_LABEL_MAX];
    double share;
    const char *effect_when_down;
    struct capabilities capabilities; /* as its latest connection found them */
    bool must_copy;
    bool has_warned_of_version;
    const char *login_problem; /* the last that was logged, until a new connection works */
    micros next_login_warning;

    struct resolver_job lookup;
    struct backend_local locals[]; /* by loop index */
};

struct backend_settings {
    micros timeout;
    micros probe_interval;
    unsigned failure_limit;
    size_t journal_limit;
    bool flush_on_overflow;
    bool must_copy;          /* items will be copied to and from it, so an old memcached gets a warning */
    bool is_refilled;        /* a sweep is to refill it if it loses its keys */
    bool checks_clock;       /* its pool has a resize that goes by the clock */
    bool is_remote;          /* its pool has zones, and it is outside this proxy's */
    bool has_full_name;      /* DNS gave its host's name, so no search domain applies */
    uint64_t hint_id;        /* 0 without `coordinate` */
    SSL_CTX *tls;            /* NULL for plain connections */
    const char *tls_name;    /* NULL to verify the address's host */
    struct passwords *login; /* NULL if there is none to give */

    /* For its log lines. */
    const char *label;            /* starts each of them */
    double share;                 /* the fraction of keys that it owns */
    const char *effect_when_down; /* a literal that follows "its keys", such as "miss" */
};

/* Returns a backend that is up, with one reference, or NULL. It is of no use until backend_configure. */
struct backend *backend_new(struct runtime *runtime, const struct address *address);

/* From any thread. After the last release each thread closes its links, and then the backend is freed. */
struct backend *backend_hold(struct backend *backend);
void backend_release(struct backend *backend);
void backend_local_closed(struct backend_local *local);

/*
 * For a caller that has only a link, which can outlast the last reference. Returns false after that has gone.
 */
bool backend_try_hold(struct backend *backend);

/* On the main thread. It copies the settings, and holds `tls` and `login`. */
void backend_configure(struct backend *backend, const struct backend_settings *settings);

/* Notes what a new connection has found, and warns if that is too little for `must_copy`. */
void backend_note_capabilities(struct backend *backend, const struct capabilities *capabilities);

/* As its latest connection found them. */
struct capabilities backend_capabilities(struct backend *backend);

/*
 * Whether it is a memcached that can copy items, by the same evidence. Another proxy may pass those commands
 * on, but tells no version of its own, and has neither one order of CAS tokens nor one set of items.
 */
bool backend_is_recent_memcached(struct backend *backend);

/* The same, and it has the CAS tokens by which proxies share a record. */
bool backend_can_keep_records(struct backend *backend);

/* Whether it is up and has a `stats` command, which twemproxy lacks. */
bool backend_tells_stats(struct backend *backend);

/* Journals the key here, and at every other backend that leads to the same server. */
void backend_journal_key(struct backend *backend, struct slice key);

/* The same for a key whose value has grown old through another backend's outage. */
void backend_journal_exempt_key(struct backend *backend, struct slice key);

/* The same for a write that got no answer, and may still run. */
void backend_journal_unanswered_key(struct backend *backend, struct slice key);

/* The same for a missed flush_all, with its argument. */
void backend_journal_flush(struct backend *backend, int32_t expiry);

/* Copies out how to connect. The caller releases connect_info->tls. */
void backend_get_connect_info(struct backend *backend, struct connect_info *connect_info);

/* The login that it has now, or NULL. The caller releases it. */
struct passwords *backend_hold_login(struct backend *backend);

/*
 * Logs why a connection could not log in, even if the backend is down already. `reason` is a literal. It
 * is logged once, until a reload has read the login again or a new connection has worked.
 */
void backend_warn_of_login(struct backend *backend, const char *reason);

/*
 * Whether both lead to one memcached process, as a host name and its IP address do once the name has
 * resolved.
 */
bool backend_is_same_server(struct backend *a, struct backend *b);

/* False until its name has resolved for the first time. */
bool backend_is_resolved(struct backend *backend);

/* The same for all backends that lead to one server. */
uint64_t backend_server_hash(struct backend *backend);

/* Notes what its name now resolves to. `endpoints` is NULL if it did not, and the old ones then stay. */
void backend_set_endpoints(struct backend *backend, const struct endpoints *endpoints);

/* Call it whenever the endpoint in use may have changed. */
void backend_find_journal_peers(struct backend *backend);

/* Notes that this endpoint worked, so that it is tried first. */
void backend_prefer(struct backend *backend, const struct endpoint *endpoint);

/* Logs the backend's label and the message. */
void backend_log(struct backend *backend, enum log_level level, const char *format, ...) PRINTF_LIKE(3);

static inline unsigned backend_status(const struct backend *backend)
{
    return atomic_load(&backend->status);
}

static inline bool backend_is_up(const struct backend *backend)
{
    return !(backend_status(backend) & BACKEND_DOWN);
}

static inline bool backend_is_remote(const struct backend *backend)
{
    return backend_status(backend) & BACKEND_REMOTE;
}

/* Whether it is up and does not have the key journaled. */
static inline bool backend_serves_key(struct backend *backend, struct slice key)
{
    unsigned status = backend_status(backend);
    return !(status & BACKEND_DOWN) &&
           !((status & BACKEND_JOURNALED) && journal_contains(&backend->journal, key));
}

/* How many connections the main thread has opened to it. A new one may be to a server that has restarted. */
static inline uint64_t backend_monitor_connections(const struct backend *backend)
{
    return counter_read(&backend->locals[MAIN_THREAD].counters.connections_opened);
}

static inline unsigned backend_epoch(const struct backend *backend)
{
    return backend_status(backend) / BACKEND_EPOCH;
}
