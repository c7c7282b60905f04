#include "daemon/listeners.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/set.h"
#include "report/exporters.h"
#include "report/pool_health.h"

enum { ACCEPTS_PER_ITERATION = 256 };

static const micros ACCEPT_PAUSE = 100 * MILLISECOND;
static const micros MEMBERS_PAUSE = 2 * MILLISECOND;

struct listener {
    struct listeners *all;
    struct address address;
    enum listener_role role;
    int fd;
    size_t listen_index;
    struct event *readable, *resume; /* for clients */
    struct exporter *exporter;       /* for reports */

    bool is_committed;
    bool reuses_port;
    struct listener_spec spec; /* between prepare and commit; with no address if it is not wanted */
    LIST_ENTRY(listener) siblings;
};

static void on_resume(evutil_socket_t fd, short what, void *argument)
{
    struct listener *listener = argument;
    if (event_add(listener->readable, NULL) != 0)
        timer_start(listener->resume, ACCEPT_PAUSE);
}

/* The socket stays readable while there is no descriptor to accept with, so it is not watched for a while. */
static void pause_accepting(struct listener *listener, int cause)
{
    log_limited(LOG_WARN, "cannot accept on %s: %s; new clients wait until that passes",
                listener->address.text, strerror(cause));
    if (timer_start(listener->resume, ACCEPT_PAUSE))
        event_del(listener->readable);
}

/*
 * A pool with `discover` has no backends for its first moments, and a client that came then would only miss.
 */
static bool awaits_members(const struct topology *topology, const struct pool *pool)
{
    if (!topology->has_starting_pools)
        return false;
    struct target_pools targets;
    target_pools_find(topology->current, pool, &targets);
    micros until = pool->state->discovery.awaited_until;
    for (size_t i = 0; i < targets.count; i++)
        until = MAX(until, targets.at[i]->state->discovery.awaited_until);
    return clock_now() < until;
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct listener *listener = argument;
    const struct listen_address *listen_address =
        &listener->all->topology->current->listen_addresses[listener->listen_index];
    if (awaits_members(listener->all->topology, listen_address->pool) &&
        timer_start(listener->resume, MEMBERS_PAUSE)) {
        event_del(listener->readable);
        return;
    }
    for (int i = 0; i < ACCEPTS_PER_ITERATION; i++) {
        struct client_address address;
        int client = client_address_accept(fd, &address);
        if (client < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOBUFS)
                pause_accepting(listener, errno);
            return;
        }
        workers_admit(listener->all->workers, client, &address, listen_address);
    }
}

static bool start_serving(struct listener *listener)
{
    struct topology *topology = listener->all->topology;
    if (listener->role != FOR_CLIENTS) {
        listener->exporter = listener->role == FOR_METRICS ? exporter_start_metrics(topology, listener->fd)
                                                           : exporter_start_twemproxy(topology, listener->fd);
        return listener->exporter;
    }
    struct event_base *base = runtime_main_loop(topology->runtime)->base;
    listener->readable = event_new(base, listener->fd, EV_READ | EV_PERSIST, on_readable, listener);
    listener->resume = evtimer_new(base, on_resume, listener);
    return listener->readable && listener->resume && event_add(listener->readable, NULL) == 0;
}

static struct listener *find(const struct listeners *all, const struct address *address)
{
    struct listener *listener;
    LIST_FOREACH(listener, &all->list, siblings) {
        if (address_equals(&listener->address, address))
            break;
    }
    return listener;
}

static void listener_free(struct listener *listener)
{
    LIST_REMOVE(listener, siblings);
    if (listener->exporter)
        exporter_stop(listener->exporter);
    if (listener->readable)
        event_free(listener->readable);
    if (listener->resume)
        event_free(listener->resume);
    if (listener->address.is_unix && find(listener->all, &listener->address))
        close(listener->fd); /* the socket lives on, in another role */
    else
        listen_close(listener->fd, &listener->address);
    free(listener);
}

static int take_socket(const struct listener *existing, struct listener_spec *spec, struct error *error)
{
    int fd = existing ? fcntl(existing->fd, F_DUPFD_CLOEXEC, 0) : spec->fd;
    if (fd < 0)
        error_format(error, "cannot listen on %s: %s", spec->address->text, strerror(errno));
    spec->fd = -1;
    return fd;
}

/* `existing` is the listener that has the address now, or NULL. */
static bool prepare(struct listeners *all, struct listener *existing, struct listener_spec *spec,
                    struct error *error)
{
    if (existing && existing->role == spec->role) {
        existing->spec = *spec;
        return true;
    }
    struct listener *listener = malloc(sizeof *listener);
    if (!listener)
        return FAIL(error, "out of memory");
    int fd = take_socket(existing, spec, error);
    if (fd < 0) {
        free(listener);
        return false;
    }
    *listener = (struct listener){ all, *spec->address, spec->role, fd, .spec = *spec };
    LIST_INSERT_HEAD(&all->list, listener, siblings);
    return start_serving(listener) || FAIL(error, "out of memory");
}

static int compare_addresses(const void *a, const void *b)
{
    return address_compare(a, b);
}

static bool collect_addresses(const struct listeners *all, struct set *addresses)
{
    const struct listener *listener;
    LIST_FOREACH(listener, &all->list, siblings) {
        if (!set_add(addresses, &listener->address))
            return false;
    }
    return true;
}

bool listeners_prepare(struct listeners *all, struct listen_plan *plan, struct error *error)
{
    struct set open = { .compare = compare_addresses };
    bool ok = collect_addresses(all, &open) || FAIL(error, "out of memory");
    for (size_t i = 0; ok && i < plan->count; i++) {
        const struct address *found = set_find(&open, plan->at[i].address);
        ok = prepare(all, found ? CONTAINER_OF(found, struct listener, address) : NULL, &plan->at[i], error);
    }
    set_clear(&open);
    return ok;
}

static void note_reuse_port(struct listener *listener, struct notes *notes)
{
    bool is_wanted = listener->spec.options.reuse_port && !listener->address.is_unix;
    if (listener->reuses_port && !is_wanted)
        notes_add(notes, LOG_WARN, "reuse_port: turning it off for %s needs a restart",
                  listener->address.text);
    listener->reuses_port |= is_wanted;
}

static void commit(struct listener *listener, struct notes *notes)
{
    const char *address = listener->address.text;
    listener->listen_index = listener->spec.listen_index;
    if (listener->is_committed)
        listen_update(listener->fd, &listener->address, &listener->spec.options);
    else if (listener->role == FOR_CLIENTS)
        notes_add(notes, LOG_INFO, "pool %s: listening on %s", listener->spec.pool, address);
    else
        notes_add(notes, LOG_INFO, "serving %s on %s",
                  listener->role == FOR_METRICS ? "metrics" : "twemproxy's stats", address);
    note_reuse_port(listener, notes);
    listener->is_committed = true;
    listener->spec.address = NULL;
}

void listeners_commit(struct listeners *all, struct notes *notes)
{
    for (struct listener *next, *listener = LIST_FIRST(&all->list); listener; listener = next) {
        next = LIST_NEXT(listener, siblings);
        if (listener->spec.address) {
            commit(listener, notes);
            continue;
        }
        notes_add(notes, LOG_INFO, "no longer listening on %s", listener->address.text);
        listener_free(listener);
    }
}

void listeners_cancel(struct listeners *all)
{
    for (struct listener *next, *listener = LIST_FIRST(&all->list); listener; listener = next) {
        next = LIST_NEXT(listener, siblings);
        listener->spec.address = NULL;
        if (!listener->is_committed)
            listener_free(listener);
    }
}

void listeners_close_all(struct listeners *all)
{
    for (struct listener *next, *listener = LIST_FIRST(&all->list); listener; listener = next) {
        next = LIST_NEXT(listener, siblings);
        listener_free(listener);
    }
}

void listeners_visit(const struct listeners *all, void (*visit)(void *context, int fd, size_t index),
                     void *context)
{
    const struct listener *listener;
    LIST_FOREACH(listener, &all->list, siblings) {
        if (listener->is_committed && listener->role == FOR_CLIENTS)
            visit(context, listener->fd, listener->listen_index);
    }
}
