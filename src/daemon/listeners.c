#include "daemon/listeners.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "net/listen.h"
#include "report/exporters.h"

enum { ACCEPTS_PER_ITERATION = 256, REPORT_BACKLOG = 1024 };

static const micros ACCEPT_PAUSE = 100 * MILLISECOND;

enum role { FOR_CLIENTS, FOR_METRICS, FOR_TWEMPROXY_STATS };

/* What a generation wants at one address. */
struct listener_spec {
    const struct address *address;
    enum role role;
    size_t listen_index; /* in listen_addresses; generations of one configuration agree on it */
    struct listen_options options;
};

struct listener {
    struct listeners *all;
    struct address address;
    enum role role;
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

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct listener *listener = argument;
    const struct listen_address *listen_address =
        &listener->all->topology->current->listen_addresses[listener->listen_index];
    for (int i = 0; i < ACCEPTS_PER_ITERATION; i++) {
        int client = accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (client < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOBUFS)
                pause_accepting(listener, errno);
            return;
        }
        workers_admit(listener->all->workers, client, listen_address);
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
    if (find(listener->all, &listener->address))
        close(listener->fd); /* the socket lives on, in another role */
    else
        listen_close(listener->fd, &listener->address);
    free(listener);
}

static void explain_own_port(const struct listeners *all, const struct address *address, struct error *error)
{
    const struct listener *listener;
    LIST_FOREACH(listener, &all->list, siblings) {
        if (listener->is_committed && !address->is_unix && listener->address.port == address->port) {
            error_prefix(error, "replacing %s on the same port needs a restart", listener->address.text);
            return;
        }
    }
}

static int open_socket(const struct listeners *all, const struct listener_spec *spec, struct error *error)
{
    const struct listener *existing = find(all, spec->address);
    if (existing && existing->spec.address) {
        error_format(error, "cannot listen on %s for two purposes", spec->address->text);
        return -1;
    }
    int fd = existing ? fcntl(existing->fd, F_DUPFD_CLOEXEC, 0)
                      : listen_open(spec->address, &spec->options, error);
    if (fd < 0 && existing)
        error_format(error, "cannot listen on %s: %s", spec->address->text, strerror(errno));
    else if (fd < 0)
        explain_own_port(all, spec->address, error);
    return fd;
}

static bool prepare(struct listeners *all, const struct listener_spec *spec, struct error *error)
{
    struct listener *listener = find(all, spec->address);
    if (listener && listener->role == spec->role) {
        listener->spec = *spec;
        return true;
    }
    listener = malloc(sizeof *listener);
    if (!listener)
        return FAIL(error, "out of memory");
    *listener =
        (struct listener){ all, *spec->address, spec->role, open_socket(all, spec, error), .spec = *spec };
    if (listener->fd < 0) {
        free(listener);
        return false;
    }
    LIST_INSERT_HEAD(&all->list, listener, siblings);
    return start_serving(listener) || FAIL(error, "out of memory");
}

static bool prepare_report(struct listeners *all, const struct address *address, enum role role,
                           struct error *error)
{
    return !address ||
           prepare(all, &(struct listener_spec){ address, role, .options.backlog = REPORT_BACKLOG }, error);
}

bool listeners_prepare(struct listeners *all, const struct generation *generation,
                       const struct address *twemproxy_stats, struct error *error)
{
    for (size_t i = 0; i < generation->listen_address_count; i++) {
        const struct pool_config *pool = generation->listen_addresses[i].pool->config;
        const struct listener_spec spec = { generation->listen_addresses[i].address,
                                            FOR_CLIENTS,
                                            i,
                                            { pool->backlog, pool->reuse_port, pool->socket_mode } };
        if (!prepare(all, &spec, error)) {
            error_prefix(error, "pool %s", pool->name);
            return false;
        }
    }
    return prepare_report(all, generation->config->metrics, FOR_METRICS, error) &&
           prepare_report(all, twemproxy_stats, FOR_TWEMPROXY_STATS, error);
}

static void note_reuse_port(struct listener *listener)
{
    bool is_wanted = listener->spec.options.reuse_port && !listener->address.is_unix;
    if (listener->reuses_port && !is_wanted)
        log_warn("reuse_port: turning it off for %s needs a restart", listener->address.text);
    listener->reuses_port |= is_wanted;
}

static void commit(struct listener *listener, const struct generation *generation)
{
    const char *address = listener->address.text;
    listener->listen_index = listener->spec.listen_index;
    if (listener->is_committed)
        listen_update(listener->fd, &listener->address, &listener->spec.options);
    else if (listener->role == FOR_CLIENTS)
        log_info("pool %s: listening on %s",
                 generation->listen_addresses[listener->listen_index].pool->config->name, address);
    else
        log_info("serving %s on %s", listener->role == FOR_METRICS ? "metrics" : "twemproxy's stats",
                 address);
    note_reuse_port(listener);
    listener->is_committed = true;
    listener->spec.address = NULL;
}

void listeners_commit(struct listeners *all, const struct generation *generation)
{
    for (struct listener *next, *listener = LIST_FIRST(&all->list); listener; listener = next) {
        next = LIST_NEXT(listener, siblings);
        if (listener->spec.address) {
            commit(listener, generation);
            continue;
        }
        log_info("no longer listening on %s", listener->address.text);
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
