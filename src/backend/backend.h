/*
 * One memcached server, as all threads see it: its health, its journal and where to reach it. It lasts for as
 * long as any generation lists it, so a reload keeps its connections, health and counters.
 */
#pragma once

#include "backend/journal.h"
#include "config/config.h"
#include "net/endpoint.h"
#include "net/loop.h"
#include "net/tls.h"
#include "protocol/capabilities.h"
#include "stats/counters.h"

struct runtime;

/* The status is one word, so that a request learns all it needs with one load. */
enum {
    BACKEND_DOWN = 1,
    BACKEND_JOURNALED = 2, /* its journal is not empty */
    /*
     * The bits from here up count the times that connections to it became unfit: it went down, or it moved.
     */
    BACKEND_EPOCH = 4,
};

/* What one thread keeps for one backend. */
struct backend_local {
    struct link *links;
    struct backend_counters counters;
    struct task close_links; /* set by whoever opens the links; must end with backend_local_closed */
    struct backend *backend;
} OWN_CACHE_LINE;

/* How to connect. */
struct connect_info {
    struct endpoints endpoints;
    SSL_CTX *tls;
    char tls_name[ADDRESS_HOST_MAX + 1];
    bool is_resolving;
};

struct backend {
    atomic_uint status;
    atomic_uint failures_in_a_row;
    atomic_uint failure_limit;
    _Atomic micros timeout;

    struct runtime *runtime OWN_CACHE_LINE;
    struct address address;
    atomic_size_t references;
    atomic_uint failures_ever;
    atomic_uint failed_connects; /* since a new connection last worked */
    atomic_bool wants_probe;
    atomic_bool lacks_flush;
    _Atomic uint64_t times_down;
    _Atomic time_t last_down; /* Unix time; 0 if never */
    struct journal journal;
    struct backend_counters baseline; /* the sums of its lanes at the last `stats reset` */

    /* Held while it goes down or comes up, so that the two never overlap. */
    pthread_mutex_t transition_lock;

    pthread_mutex_t lock; /* for the next group */
    struct connect_info connect_info;
    char label[2 * ADDRESS_TEXT_MAX];
    double share;
    const char *fate_when_down;
    struct capabilities capabilities; /* as its latest connection found them */
    bool must_copy;                   /* its pool has warmup or copies */
    bool has_warned_of_version;

    /* For the main thread alone. */
    micros probe_interval;
    uint64_t listed_in; /* the serial of the latest generation to be built with it */
    struct monitor *monitor;

    STAILQ_ENTRY(backend) resolver_queue;
    struct backend_local locals[]; /* by loop index */
};

/* Returns a backend that is up, with one reference, or NULL. It is of no use until backend_configure. */
struct backend *backend_new(struct runtime *runtime, const struct address *address);

/* From any thread. After the last release each thread closes its links, and then the backend is freed. */
struct backend *backend_hold(struct backend *backend);
void backend_release(struct backend *backend);
void backend_local_closed(struct backend_local *local);

/* Applies its pool's settings. Nothing is kept but a reference to `tls`, which may be NULL. */
void backend_configure(struct backend *backend, const struct pool_config *pool, const char *name,
                       double share, SSL_CTX *tls);

/* Notes what a new connection has found, and warns if that is too little for the backend's pool. */
void backend_note_capabilities(struct backend *backend, const struct capabilities *capabilities);

/* Copies out how to connect. The caller releases contact->tls. */
void backend_get_connect_info(struct backend *backend, struct connect_info *connect_info);

/* True also of a host name and its IP address, once the name has resolved. */
bool backend_is_same_server(struct backend *a, struct backend *b);

/* Notes what its name now resolves to. `endpoints` is NULL if it did not, and the old ones then stay. */
void backend_set_endpoints(struct backend *backend, const struct endpoints *endpoints);

/* Notes that this endpoint worked, so that it is tried first. */
void backend_prefer(struct backend *backend, const struct endpoint *endpoint);

/* Logs "pool P: backend B " and the message. */
void backend_log(struct backend *backend, enum log_level level, const char *format, ...) PRINTF_LIKE(3);

static inline unsigned backend_status(const struct backend *backend)
{
    return atomic_load(&backend->status);
}

static inline bool backend_is_up(const struct backend *backend)
{
    return !(backend_status(backend) & BACKEND_DOWN);
}

static inline unsigned backend_epoch(const struct backend *backend)
{
    return backend_status(backend) / BACKEND_EPOCH;
}
