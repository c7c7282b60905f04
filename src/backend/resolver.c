#include "backend/resolver.h"

#include <arpa/inet.h>

#include "net/dns.h"

/* Enough that a few names whose servers do not answer cannot hold up the rest. */
enum { THREADS_MAX = 8 };

static struct {
    pthread_mutex_t lock;
    pthread_cond_t has_work;
    STAILQ_HEAD(, resolver_job) queue;
    struct nameservers nameservers;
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
static struct resolver_job *wait_for_job(void)
{
    pthread_mutex_lock(&resolver.lock);
    while (STAILQ_EMPTY(&resolver.queue) && !resolver.is_stopping)
        pthread_cond_wait(&resolver.has_work, &resolver.lock);
    struct resolver_job *job = STAILQ_FIRST(&resolver.queue);
    if (job)
        STAILQ_REMOVE_HEAD(&resolver.queue, queue);
    pthread_mutex_unlock(&resolver.lock);
    return job;
}

static void *run(void *unused)
{
    for (struct resolver_job *job; (job = wait_for_job());) {
        job->run(job);
        pthread_mutex_lock(&resolver.lock);
        resolver.lookups_pending--;
        pthread_mutex_unlock(&resolver.lock);
    }
    return NULL;
}

/* With the lock held. Returns whether a job that is queued now will be run. */
static bool find_thread(void)
{
    if (resolver.is_stopping)
        return false;
    bool wants_thread =
        resolver.lookups_pending >= resolver.thread_count && resolver.thread_count < THREADS_MAX;
    if (wants_thread && pthread_create(&resolver.threads[resolver.thread_count], NULL, run, NULL) == 0)
        resolver.thread_count++;
    return resolver.thread_count > 0;
}

static void note_queued(void)
{
    resolver.lookups_pending++;
    pthread_cond_signal(&resolver.has_work);
}

bool resolver_run_first(struct resolver_job *job)
{
    pthread_mutex_lock(&resolver.lock);
    bool has_thread = find_thread();
    if (has_thread) {
        STAILQ_INSERT_HEAD(&resolver.queue, job, queue);
        note_queued();
    }
    pthread_mutex_unlock(&resolver.lock);
    return has_thread;
}

void resolver_use(const struct nameservers *nameservers)
{
    pthread_mutex_lock(&resolver.lock);
    resolver.nameservers = *nameservers;
    pthread_mutex_unlock(&resolver.lock);
}

/* A name of one label, such as localhost, is left as it is, since /etc/hosts does not match a final dot. */
static struct address address_to_resolve(const struct backend *backend)
{
    struct address address = backend->address;
    size_t size = strlen(address.host);
    if (backend->has_full_name && strchr(address.host, '.') && size < ADDRESS_HOST_MAX)
        memcpy(address.host + size, ".", sizeof ".");
    return address;
}

static void resolve(struct backend *backend, const struct nameservers *nameservers)
{
    struct endpoints endpoints;
    struct error error;
    const struct address address = address_to_resolve(backend);
    bool is_found = nameservers->count ? dns_resolve(nameservers, &address, &endpoints, &error)
                                       : endpoints_resolve(&address, &endpoints, &error);
    if (!is_found)
        backend_log(backend, LOG_DEBUG, "%s", error.message);
    backend_set_endpoints(backend, is_found ? &endpoints : NULL);
}

static void look_up_backend(struct resolver_job *job)
{
    struct backend *backend = CONTAINER_OF(job, struct backend, lookup);
    pthread_mutex_lock(&resolver.lock);
    const struct nameservers nameservers = resolver.nameservers;
    bool is_stopping = resolver.is_stopping;
    pthread_mutex_unlock(&resolver.lock);
    if (!is_stopping)
        resolve(backend, &nameservers);
    backend_release(backend);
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
    if (!find_thread() || !backend_try_hold(backend))
        return false;
    backend->lookup.run = look_up_backend;
    STAILQ_INSERT_TAIL(&resolver.queue, &backend->lookup, queue);
    note_queued();
    return true;
}

void resolver_refresh(struct backend *backend)
{
    if (!has_host_name(&backend->address) || backend->presence != PRESENCE_LISTED || !claim(backend))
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
    dns_cancel_all();

    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    bool all_ended = true;
    for (size_t i = 0; i < resolver.thread_count; i++)
        all_ended &= pthread_timedjoin_np(resolver.threads[i], NULL, &deadline) == 0;
    return all_ended;
}
