#include "backend/resolver.h"

#include <arpa/inet.h>

/* Enough that a few names whose servers do not answer cannot hold up the rest. */
enum { THREADS_MAX = 8 };

static struct {
    pthread_mutex_t lock;
    pthread_cond_t has_work;
    STAILQ_HEAD(, backend) queue;
    size_t lookups_pending;
    pthread_t threads[THREADS_MAX];
    size_t thread_count;
    bool is_stopping;
} resolver = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .has_work = PTHREAD_COND_INITIALIZER,
    .queue = STAILQ_HEAD_INITIALIZER(resolver.queue),
};

/* Returns NULL once the resolver is stopping and nothing is left. */
static struct backend *wait_for_backend(bool *is_stopping)
{
    pthread_mutex_lock(&resolver.lock);
    while (STAILQ_EMPTY(&resolver.queue) && !resolver.is_stopping)
        pthread_cond_wait(&resolver.has_work, &resolver.lock);
    struct backend *backend = STAILQ_FIRST(&resolver.queue);
    if (backend)
        STAILQ_REMOVE_HEAD(&resolver.queue, resolver_queue);
    *is_stopping = resolver.is_stopping;
    pthread_mutex_unlock(&resolver.lock);
    return backend;
}

static void look_up(struct backend *backend)
{
    struct endpoints endpoints;
    struct error error;
    bool is_found = endpoints_resolve(&backend->address, &endpoints, &error);
    if (!is_found)
        backend_log(backend, LOG_DEBUG, "%s", error.message);
    backend_set_endpoints(backend, is_found ? &endpoints : NULL);
}

static void *run(void *unused)
{
    bool is_stopping;
    for (struct backend *backend; (backend = wait_for_backend(&is_stopping));) {
        if (!is_stopping)
            look_up(backend);
        backend_release(backend);
        pthread_mutex_lock(&resolver.lock);
        resolver.lookups_pending--;
        pthread_mutex_unlock(&resolver.lock);
    }
    return NULL;
}

static bool has_host_name(const struct address *address)
{
    struct in6_addr unused;
    return !address->is_unix && inet_pton(AF_INET, address->host, &unused) != 1 &&
           inet_pton(AF_INET6, address->host, &unused) != 1;
}

static bool claim(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    bool was_resolving = backend->connect_info.is_resolving;
    backend->connect_info.is_resolving = true;
    pthread_mutex_unlock(&backend->lock);
    return !was_resolving;
}

static bool enqueue(struct backend *backend)
{
    if (resolver.is_stopping)
        return false;
    bool wants_thread =
        resolver.lookups_pending >= resolver.thread_count && resolver.thread_count < THREADS_MAX;
    if (wants_thread && pthread_create(&resolver.threads[resolver.thread_count], NULL, run, NULL) == 0)
        resolver.thread_count++;
    if (resolver.thread_count == 0 || !backend_try_hold(backend))
        return false;
    STAILQ_INSERT_TAIL(&resolver.queue, backend, resolver_queue);
    resolver.lookups_pending++;
    pthread_cond_signal(&resolver.has_work);
    return true;
}

void resolver_refresh(struct backend *backend)
{
    if (!has_host_name(&backend->address) || !claim(backend))
        return;
    pthread_mutex_lock(&resolver.lock);
    bool is_queued = enqueue(backend);
    pthread_mutex_unlock(&resolver.lock);
    if (!is_queued)
        backend_set_endpoints(backend, NULL);
}

bool resolver_stop(void)
{
    pthread_mutex_lock(&resolver.lock);
    resolver.is_stopping = true;
    pthread_cond_broadcast(&resolver.has_work);
    pthread_mutex_unlock(&resolver.lock);

    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    bool all_ended = true;
    for (size_t i = 0; i < resolver.thread_count; i++)
        all_ended &= pthread_timedjoin_np(resolver.threads[i], NULL, &deadline) == 0;
    return all_ended;
}
