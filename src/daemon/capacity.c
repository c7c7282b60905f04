#include "daemon/capacity.h"

#include <sched.h>
#include <sys/resource.h>

#include "daemon/cpu_quota.h"
#include "report/exporter_conns.h"

enum {
    AUTO_WORKERS_MAX = 4,
    DESCRIPTORS_PER_LOOP = 4,
    DESCRIPTORS_SPARE = 24, /* for the log, signals, DNS and reading files */
};

unsigned capacity_workers(const struct config *config)
{
    if (config->workers)
        return config->workers;
    cpu_set_t allowed;
    long cpus = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : AUTO_WORKERS_MAX;
    long quota = cpu_quota("");
    return (unsigned)MIN(MIN(cpus, quota), AUTO_WORKERS_MAX);
}

void capacity_claim_descriptors(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){ limit.rlim_max, limit.rlim_max });
}

static size_t descriptors_to_keep(const struct generation *generation)
{
    const struct config *config = generation->config;
    size_t threads = generation->runtime->thread_count, workers = runtime_worker_count(generation->runtime);
    size_t count = DESCRIPTORS_SPARE + threads * DESCRIPTORS_PER_LOOP + generation->listen_address_count;
    count += config->metrics ? EXPORTER_CONNS_MAX : 0;
    count += config->twemproxy_stats ? EXPORTER_CONNS_MAX : 0;
    for (size_t i = 0; i < config->pool_count; i++) {
        /* Beside its links, a backend has a connection for probes, and may have one for a listing. */
        const struct pool_config *pool = &config->pools[i];
        size_t each = (workers + pool->sweep) * pool->connections + 1 + (pool->sweep || pool->allow_dump);
        count += generation->pools[i].backend_count * each;
    }
    return count;
}

void capacity_fit_connections(const struct generation *generation, const struct generation *previous)
{
    struct rlimit limit = { RLIM_INFINITY, RLIM_INFINITY };
    getrlimit(RLIMIT_NOFILE, &limit);
    size_t total = limit.rlim_cur, kept = descriptors_to_keep(generation);
    /* Links open only when they are used, so clients get a quarter even if not all links would fit. */
    size_t room = MAX(total - MIN(kept, total), total / 4);
    unsigned wanted = generation->config->max_connections, fitted = (unsigned)MIN(wanted, room);
    struct runtime *runtime = generation->runtime;
    bool is_worth_a_warning = !previous || previous->config->max_connections != wanted ||
                              fitted < runtime->max_connections - runtime->max_connections / 10;
    runtime->max_connections = fitted;
    if (fitted < wanted && is_worth_a_warning)
        log_warn("max_connections is lowered from %u to %u, since the descriptor limit is %zu; raise that to "
                 "%zu (ulimit -n, or LimitNOFILE)",
                 wanted, fitted, total, wanted + kept);
}
