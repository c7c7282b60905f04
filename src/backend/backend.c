#include "backend/backend.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/assert.h"
#include "base/fingerprint.h"

/* For an address with several servers behind it, of which only some take the login. */
static const micros LOGIN_WARNING_INTERVAL = 10 * SECOND;

static void on_journal_event(struct journal *journal, enum journal_event event)
{
    struct backend *backend = CONTAINER_OF(journal, struct backend, journal);
    if (event == JOURNAL_OVERFLOWED) {
        backend_log(backend, LOG_WARN,
                    "missed more writes than its journal holds, which overflowed at %zu keys; %s",
                    journal->keys.count - journal->exempt_count,
                    journal_overflow_flushes(journal) ? "it will be flushed before it serves again"
                                                      : "it may serve old values of the others");
        return;
    }
    bool was_journaled = atomic_fetch_xor(&backend->status, BACKEND_JOURNALED) & BACKEND_JOURNALED;
    ASSERT(was_journaled == (event == JOURNAL_EMPTIED));
    if (event == JOURNAL_FIRST_ENTRY)
        runtime_wake_monitors(backend->runtime);
}

struct backend *backend_new(struct runtime *runtime, const struct address *address)
{
    struct backend *backend =
        aligned_calloc(sizeof *backend + runtime->thread_count * sizeof backend->locals[0]);
    if (!backend)
        return NULL;
    backend->runtime = runtime;
    backend->address = *address;
    char key[ADDRESS_TEXT_MAX];
    backend->address_hash = fingerprint_of(address_key(address, key));
    backend->references = 1;
    backend->capabilities = capabilities_of(COMMANDS_ALL);
    pthread_mutex_init(&backend->lock, NULL);
    pthread_mutex_init(&backend->transition_lock, NULL);
    journal_init(&backend->journal, on_journal_event);
    journal_init(&backend->refill.repaired, NULL);
    stats_cache_init(&backend->stats_cache);
    backend->journal_peers.journal = &backend->journal;
    endpoints_from_literal(address, &backend->connect_info.endpoints);
    for (unsigned i = 0; i < runtime->thread_count; i++)
        backend->locals[i].backend = backend;
    return backend;
}

struct backend *backend_hold(struct backend *backend)
{
    size_t references = backend->references++;
    ASSERT(references > 0);
    return backend;
}

bool backend_try_hold(struct backend *backend)
{
    size_t references = backend->references;
    while (references && !atomic_compare_exchange_weak(&backend->references, &references, references + 1))
        continue;
    return references > 0;
}

static void free_if_last(struct backend *backend)
{
    if (--backend->threads_closing)
        return;
    tls_context_release(backend->connect_info.tls);
    passwords_release(backend->login);
    journal_peers_leave(&backend->journal_peers);
    journal_destroy(&backend->journal);
    journal_destroy(&backend->refill.repaired);
    stats_cache_destroy(&backend->stats_cache);
    pthread_mutex_destroy(&backend->lock);
    pthread_mutex_destroy(&backend->transition_lock);
    free(backend);
}

void backend_release(struct backend *backend)
{
    if (--backend->references)
        return;
    backend->threads_closing = 1; /* this one, until it has posted to them all */
    for (unsigned i = 0; i < backend->runtime->thread_count; i++) {
        if (!backend->locals[i].close_links.run)
            continue;
        backend->threads_closing++;
        loop_post(backend->runtime->threads[i].loop, &backend->locals[i].close_links);
    }
    free_if_last(backend);
}

void backend_local_closed(struct backend_local *local)
{
    free_if_last(local->backend);
}

static void warn_if_too_old(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    struct capabilities found = backend->capabilities;
    bool is_too_old = backend->must_copy && !found.can_copy, is_first_time = !backend->has_warned_of_version;
    backend->has_warned_of_version = is_too_old;
    pthread_mutex_unlock(&backend->lock);
    if (is_too_old && is_first_time)
        backend_log(backend, LOG_WARN,
                    "%s%s, but warmup and copies need memcached " LEAST_VERSION_FOR_COPYING
                    " or later; commands work, but keys may not be moved or copied there",
                    capabilities_have_meta(&found) ? "runs memcached " : "has no meta commands",
                    capabilities_have_meta(&found) ? found.version : "");
}

void backend_note_capabilities(struct backend *backend, const struct capabilities *capabilities)
{
    pthread_mutex_lock(&backend->lock);
    backend->capabilities = *capabilities;
    backend->login_problem = NULL;
    pthread_mutex_unlock(&backend->lock);
    backend->journal.lacks_flush =
        !capabilities_allow(capabilities, &(struct command){ .verb = VERB_FLUSH_ALL });
    warn_if_too_old(backend);
}

struct capabilities backend_capabilities(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    struct capabilities capabilities = backend->capabilities;
    pthread_mutex_unlock(&backend->lock);
    return capabilities;
}

bool backend_is_recent_memcached(struct backend *backend)
{
    struct capabilities capabilities = backend_capabilities(backend);
    return capabilities.can_copy && capabilities.version[0];
}

bool backend_can_keep_records(struct backend *backend)
{
    return backend_is_recent_memcached(backend) && !backend_capabilities(backend).lacks_cas;
}

bool backend_tells_stats(struct backend *backend)
{
    return backend_is_up(backend) && backend_capabilities(backend).commands != COMMANDS_TWEMPROXY;
}

void backend_journal_key(struct backend *backend, struct slice key)
{
    journal_peers_add(&backend->journal_peers, &(struct journal_entry){ .key = key });
}

void backend_journal_exempt_key(struct backend *backend, struct slice key)
{
    journal_peers_add(&backend->journal_peers, &(struct journal_entry){ .key = key, .is_exempt = true });
}

void backend_journal_unanswered_key(struct backend *backend, struct slice key)
{
    journal_peers_add(&backend->journal_peers, &(struct journal_entry){ .key = key, .is_unanswered = true });
}

void backend_journal_flush(struct backend *backend, int32_t expiry)
{
    journal_peers_add(&backend->journal_peers,
                      &(struct journal_entry){ .is_flush = true, .flush_time = expiry_to_time(expiry) });
}

static struct endpoint endpoint_in_use(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    struct endpoint endpoint = backend->connect_info.endpoints.at[0];
    pthread_mutex_unlock(&backend->lock);
    return endpoint;
}

/* Returns 0 while its name has not resolved. */
static uint64_t endpoint_hash(struct backend *backend)
{
    struct endpoint endpoint = endpoint_in_use(backend);
    return endpoint.size ? fingerprint_of((struct slice){ (const char *)&endpoint.local, endpoint.size }) : 0;
}

uint64_t backend_server_hash(struct backend *backend)
{
    uint64_t hash = endpoint_hash(backend);
    return hash ? hash : backend->address_hash;
}

void backend_find_journal_peers(struct backend *backend)
{
    pthread_mutex_lock(&backend->transition_lock);
    const uint64_t servers[PEER_KINDS] = {
        [PEER_BY_ADDRESS] = backend->address_hash,
        [PEER_BY_ENDPOINT] = endpoint_hash(backend),
    };
    journal_peers_join(&backend->journal_peers, servers);
    pthread_mutex_unlock(&backend->transition_lock);
}

/* A refill that had to leave out a source gets another try, since the cause may have been mended. */
static void configure_refill(struct refill *refill, const struct backend_settings *settings)
{
    uint64_t ended = refill->ended;
    if (ended != refill->completed)
        atomic_compare_exchange_strong(&refill->ended, &ended, 0);
    refill->is_used = settings->is_refilled;
    journal_configure(&refill->repaired, settings->journal_limit, false);
}

/* Under the lock. The epoch stays, since a server does not ask an open connection for its password again. */
static void set_login(struct backend *backend, struct passwords *login)
{
    if (login == backend->login)
        return;
    passwords_release(backend->login);
    backend->login = passwords_hold(login);
    backend->login_problem = NULL;
    backend->next_login_warning = 0;
}

void backend_configure(struct backend *backend, const struct backend_settings *settings)
{
    backend->failure_limit = settings->failure_limit;
    backend->timeout = settings->timeout;
    backend->probe_interval = settings->probe_interval;
    backend->hints.id = settings->hint_id;
    backend->checks_clock = settings->checks_clock;
    backend->has_full_name = settings->has_full_name;
    if (settings->is_remote != backend_is_remote(backend))
        backend->status ^= BACKEND_REMOTE;
    configure_refill(&backend->refill, settings);
    journal_configure(&backend->journal, settings->journal_limit, settings->flush_on_overflow);

    struct connect_info *info = &backend->connect_info;
    pthread_mutex_lock(&backend->lock);
    snprintf(backend->label, sizeof backend->label, "%s", settings->label);
    backend->share = settings->share;
    backend->effect_when_down = settings->effect_when_down;
    backend->must_copy = settings->must_copy;
    if (!settings->tls != !info->tls)
        backend->status += BACKEND_EPOCH;
    tls_context_release(info->tls);
    info->tls = tls_context_hold(settings->tls);
    snprintf(info->tls_name, sizeof info->tls_name, "%s",
             settings->tls_name ? settings->tls_name : backend->address.host);
    set_login(backend, settings->login);
    pthread_mutex_unlock(&backend->lock);
    backend_find_journal_peers(backend);
    warn_if_too_old(backend);
}

void backend_get_connect_info(struct backend *backend, struct connect_info *connect_info)
{
    pthread_mutex_lock(&backend->lock);
    *connect_info = backend->connect_info;
    tls_context_hold(connect_info->tls);
    pthread_mutex_unlock(&backend->lock);
}

struct passwords *backend_hold_login(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    struct passwords *login = passwords_hold(backend->login);
    pthread_mutex_unlock(&backend->lock);
    return login;
}

void backend_warn_of_login(struct backend *backend, const char *reason)
{
    micros now = clock_now();
    pthread_mutex_lock(&backend->lock);
    bool is_due = reason != backend->login_problem && now >= backend->next_login_warning;
    if (is_due) {
        backend->login_problem = reason;
        backend->next_login_warning = now + LOGIN_WARNING_INTERVAL;
    }
    pthread_mutex_unlock(&backend->lock);
    if (is_due)
        backend_log(backend, LOG_WARN, "takes no new connections: %s", reason);
}

bool backend_is_resolved(struct backend *backend)
{
    return endpoint_in_use(backend).size > 0;
}

bool backend_is_same_server(struct backend *a, struct backend *b)
{
    if (a == b)
        return true;
    if (a->address.port != b->address.port)
        return false;
    struct endpoint of_a = endpoint_in_use(a), of_b = endpoint_in_use(b);
    return of_a.size && endpoint_equals(&of_a, &of_b);
}

static bool move_to_front(struct endpoints *endpoints, struct endpoint wanted)
{
    for (size_t i = 0; i < endpoints->count; i++) {
        if (endpoint_equals(&endpoints->at[i], &wanted)) {
            /* A rotation, so that preferring the second again and again visits them all. */
            struct endpoints old = *endpoints;
            for (size_t j = 0; j < old.count; j++)
                endpoints->at[j] = old.at[(i + j) % old.count];
            return true;
        }
    }
    return false;
}

void backend_set_endpoints(struct backend *backend, const struct endpoints *endpoints)
{
    struct endpoints *known = &backend->connect_info.endpoints;
    bool has_moved = false;
    pthread_mutex_lock(&backend->lock);
    backend->connect_info.is_resolving = false;
    if (endpoints && backend->presence == PRESENCE_LISTED) {
        struct endpoint in_use = known->at[0];
        *known = *endpoints;
        has_moved = in_use.size && !move_to_front(known, in_use);
    }
    pthread_mutex_unlock(&backend->lock);
    if (endpoints)
        backend_find_journal_peers(backend);
    if (has_moved) {
        backend->status += BACKEND_EPOCH;
        backend_log(backend, LOG_INFO, "has a new IP address; it keeps its keys");
    }
}

void backend_prefer(struct backend *backend, const struct endpoint *endpoint)
{
    pthread_mutex_lock(&backend->lock);
    move_to_front(&backend->connect_info.endpoints, *endpoint);
    pthread_mutex_unlock(&backend->lock);
    backend_find_journal_peers(backend);
}

void backend_log(struct backend *backend, enum log_level level, const char *format, ...)
{
    char message[512], label[sizeof backend->label];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    pthread_mutex_lock(&backend->lock);
    memcpy(label, backend->label, sizeof label);
    pthread_mutex_unlock(&backend->lock);
    log_write(level, "%s %s", label, message);
}
