#include "route/trace.h"

#include "base/log.h"

static const char *obstacle_at(struct backend *backend, struct slice key)
{
    if (!backend_is_up(backend))
        return ", which is down";
    return backend_serves_key(backend, key) ? "" : ", which has the key journaled";
}

void trace_dispatch(struct trace *trace, struct backend *backend, const struct command *command)
{
    struct slice verb = VERBS[command->verb].name;
    if (trace->id)
        log_debug("request %u: %.*s for backend %s%s", trace->id, (int)verb.size, verb.data,
                  pool_backend_name(trace->pool, backend), obstacle_at(backend, command->key));
    for (size_t i = 0; i < trace->count; i++) {
        if (trace->backends[i] == backend)
            return;
    }
    if (trace->count < TRACE_BACKENDS_MAX)
        trace->backends[trace->count++] = backend;
}

bool trace_includes(const struct trace *trace, const char *name)
{
    for (size_t i = 0; i < trace->count; i++) {
        const struct backend *backend = trace->backends[i];
        if (strcmp(backend->address.text, name) == 0 ||
            strcmp(pool_backend_name(trace->pool, backend), name) == 0)
            return true;
    }
    return false;
}
