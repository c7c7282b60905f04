#include "backend/health.h"

#include "backend/resolver.h"
#include "base/assert.h"

static void log_down(struct backend *backend, unsigned failures, const char *reason)
{
    pthread_mutex_lock(&backend->lock);
    double share = backend->share;
    const char *effect = backend->effect_when_down;
    pthread_mutex_unlock(&backend->lock);
    backend_log(backend, LOG_WARN,
                "is down after %u failure%s (%s); its keys (%.1f%%) %s until it answers two probes", failures,
                failures == 1 ? "" : "s", reason, 100 * share, effect);
}

static void count_failure(struct backend *backend)
{
    backend->failed_at = clock_now();
    backend->failures_ever++;
}

static void count_outage(struct backend *backend)
{
    backend->times_down++;
    backend->last_down = time(NULL);
}

void health_note_failure(struct backend *backend, enum failure_place place, const char *reason)
{
    count_failure(backend);
    unsigned failures = ++backend->failures_in_a_row;
    unsigned connects = place == ON_NEW_CONNECTION ? ++backend->failed_connects : 0;
    failures = MAX(failures, connects);
    backend_log(backend, LOG_DEBUG, "failed: %s", reason);
    resolver_refresh(backend);
    if (failures < backend->failure_limit)
        return;

    pthread_mutex_lock(&backend->transition_lock);
    if (backend_is_up(backend)) {
        log_down(backend, failures, reason);
        count_outage(backend);
        backend->status += BACKEND_DOWN + BACKEND_EPOCH;
    }
    pthread_mutex_unlock(&backend->transition_lock);
}

void health_hold_down(struct backend *backend, const char *reason)
{
    pthread_mutex_lock(&backend->transition_lock);
    if (backend_is_up(backend)) {
        backend_log(backend, LOG_INFO, "%s", reason);
        backend->status += BACKEND_DOWN;
    }
    pthread_mutex_unlock(&backend->transition_lock);
}

void health_mark_down(struct backend *backend, const char *reason)
{
    pthread_mutex_lock(&backend->transition_lock);
    if (backend_is_up(backend)) {
        backend_log(backend, LOG_WARN, "%s", reason);
        count_outage(backend);
        backend->status += BACKEND_DOWN;
    }
    pthread_mutex_unlock(&backend->transition_lock);
}

void health_request_probe(struct backend *backend)
{
    count_failure(backend);
    if (!atomic_exchange(&backend->wants_probe, true))
        runtime_wake_monitors(backend->runtime);
}

void health_mark_up(struct backend *backend, void (*while_up)(void *context), void *context)
{
    pthread_mutex_lock(&backend->transition_lock);
    ASSERT(!backend_is_up(backend));
    backend_log(backend, LOG_INFO, "is up; it serves its keys again");
    backend->status &= ~(unsigned)BACKEND_DOWN;
    while_up(context);
    pthread_mutex_unlock(&backend->transition_lock);
}
