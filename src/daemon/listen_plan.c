#include "daemon/listen_plan.h"

enum { REPORT_BACKLOG = 1024, REPORT_KINDS = 2 };

static void add_report(struct listen_plan *plan, const struct address *address, enum listener_role role)
{
    if (address)
        plan->at[plan->count++] =
            (struct listener_spec){ address, role, -1, .options.backlog = REPORT_BACKLOG };
}

static bool list(struct listen_plan *plan, const struct generation *generation,
                 const struct address *twemproxy_stats)
{
    *plan = (struct listen_plan){ .at = calloc(generation->listen_address_count + REPORT_KINDS,
                                               sizeof *plan->at) };
    if (!plan->at)
        return false;
    for (size_t i = 0; i < generation->listen_address_count; i++) {
        const struct listen_address *wanted = &generation->listen_addresses[i];
        const struct pool_config *pool = wanted->pool->config;
        const struct listen_options options = { pool->backlog, pool->reuse_port, pool->socket_mode };
        plan->at[plan->count++] =
            (struct listener_spec){ wanted->address, FOR_CLIENTS, -1, options, pool->name, i };
    }
    add_report(plan, generation->config->metrics, FOR_METRICS);
    add_report(plan, twemproxy_stats ? twemproxy_stats : generation->config->twemproxy_stats,
               FOR_TWEMPROXY_STATS);
    return true;
}

static bool is_among(const struct address *address, const struct listener_spec *specs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (address_equals(specs[i].address, address))
            return true;
    }
    return false;
}

static void explain_own_port(const struct listen_plan *open, const struct address *address,
                             struct error *error)
{
    for (size_t i = 0; !address->is_unix && i < open->count; i++) {
        if (open->at[i].address->port == address->port) {
            error_prefix(error, "replacing %s on the same port needs a restart", open->at[i].address->text);
            return;
        }
    }
}

static bool open_if_new(struct listen_plan *plan, size_t index, const struct listen_plan *open,
                        struct error *error)
{
    struct listener_spec *spec = &plan->at[index];
    if (is_among(spec->address, plan->at, index))
        return FAIL(error, "cannot listen on %s for two purposes", spec->address->text);
    if (is_among(spec->address, open->at, open->count))
        return true;
    spec->fd = listen_open(spec->address, &spec->options, error);
    if (spec->fd < 0)
        explain_own_port(open, spec->address, error);
    return spec->fd >= 0;
}

bool listen_plan_open(struct listen_plan *plan, const struct generation *generation,
                      const struct generation *running, const struct address *twemproxy_stats,
                      struct error *error)
{
    struct listen_plan open = { 0 };
    bool ok =
        (list(plan, generation, twemproxy_stats) && (!running || list(&open, running, twemproxy_stats))) ||
        FAIL(error, "out of memory");
    for (size_t i = 0; ok && i < plan->count; i++) {
        ok = open_if_new(plan, i, &open, error);
        if (!ok && plan->at[i].pool)
            error_prefix(error, "pool %s", plan->at[i].pool);
    }
    listen_plan_destroy(&open);
    return ok;
}

void listen_plan_destroy(struct listen_plan *plan)
{
    for (size_t i = 0; i < plan->count; i++) {
        if (plan->at[i].fd >= 0)
            listen_close(plan->at[i].fd, plan->at[i].address);
    }
    free(plan->at);
    *plan = (struct listen_plan){ 0 };
}
