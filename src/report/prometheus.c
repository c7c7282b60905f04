#include "report/prometheus.h"

#include <inttypes.h>

#include "report/metrics.h"
#include "report/readings.h"

#define LATENCY "chashd_backend_latency_seconds"

/* A metric's samples must stand together, so everything is read before anything is written. */
struct pool_data {
    const char *name;
    struct pool_snapshot pool;
    struct backends_snapshot backends;
};

/* Whose sample it is. Both are NULL for the process. */
struct labels {
    const char *pool;
    const char *backend;
};

static void add_heading(struct text *page, const char *metric, const char *type, const char *help)
{
    text_printf(page, "# HELP %s %s\n# TYPE %s %s\n", metric, help, metric, type);
}

static void add_metric_heading(struct text *page, const struct metric *metric)
{
    bool is_counter = strcmp(strrchr(metric->prometheus, '_'), "_total") == 0;
    add_heading(page, metric->prometheus, is_counter ? "counter" : "gauge", metric->help);
}

/* Adds all but the number. `label` may be NULL; its value needs no escaping. */
static void begin_sample(struct text *page, const char *metric, struct labels labels, const char *label,
                         const char *value)
{
    text_add(page, slice_of(metric));
    if (labels.pool) {
        text_add(page, SLICE("{pool=\""));
        text_add_escaped(page, slice_of(labels.pool), ESCAPE_LABEL);
        if (labels.backend) {
            text_add(page, SLICE("\",backend=\""));
            text_add_escaped(page, slice_of(labels.backend), ESCAPE_LABEL);
        }
        if (label)
            text_printf(page, "\",%s=\"%s", label, value);
        text_add(page, SLICE("\"}"));
    }
    text_add(page, SLICE(" "));
}

static void add_samples(struct text *page, const struct metric *metric, struct labels labels,
                        const void *snapshot)
{
    const struct dimension *by = metric->by;
    if (!metric_is_known(metric, snapshot))
        return;
    for (size_t i = by ? by->first : 0; i <= (by ? by->last : 0); i++) {
        begin_sample(page, metric->prometheus, labels, by ? by->label : NULL, by ? by->name(i) : NULL);
        metric_print(page, metric, snapshot, i);
        text_add(page, SLICE("\n"));
    }
}

static void add_process(struct text *page, const struct generation *generation)
{
    struct process_snapshot snapshot;
    snapshot_process(generation, &snapshot);
    add_heading(page, "chashd_build_info", "gauge", "Always 1; the label has chashd's version.");
    text_add(page, SLICE("chashd_build_info{version=\"" CHASHD_VERSION "\"} 1\n"));
    for (size_t i = 0; i < PROCESS_METRICS.count; i++) {
        const struct metric *metric = &PROCESS_METRICS.at[i];
        if (!metric->prometheus)
            continue;
        add_metric_heading(page, metric);
        add_samples(page, metric, (struct labels){ 0 }, &snapshot);
    }
}

static void add_pools(struct text *page, const struct pool_data *pools, size_t count)
{
    for (size_t i = 0; i < POOL_METRICS.count; i++) {
        const struct metric *metric = &POOL_METRICS.at[i];
        if (!metric->prometheus)
            continue;
        add_metric_heading(page, metric);
        for (const struct pool_data *pool_data = pools; pool_data < pools + count; pool_data++)
            add_samples(page, metric, (struct labels){ .pool = pool_data->name }, &pool_data->pool);
    }
}

static void add_histogram(struct text *page, struct labels labels, const struct backend_counters *counted)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < LATENCY_BUCKETS; i++) {
        char bound[32] = "+Inf";
        if (i < LATENCY_BUCKETS - 1)
            snprintf(bound, sizeof bound, "%.7g", (double)(LATENCY_FLOOR << i) / MILLION);
        total += counted->latency[i];
        begin_sample(page, LATENCY "_bucket", labels, "le", bound);
        text_printf(page, "%" PRIu64 "\n", total);
    }
    begin_sample(page, LATENCY "_sum", labels, NULL, NULL);
    print_millionths(page, counted->latency_total);
    text_add(page, SLICE("\n"));
    begin_sample(page, LATENCY "_count", labels, NULL, NULL);
    text_printf(page, "%" PRIu64 "\n", total);
}

/* A 0 for a backend that nothing probes would read as an outage. */
static bool is_unknown(const struct metric *metric, const struct backend_snapshot *backend)
{
    return backend->is_unwatched && metric && metric->offset == offsetof(struct backend_snapshot, is_up);
}

/* With no metric, adds the histograms. */
static void add_each_backend(struct text *page, const struct metric *metric, const struct pool_data *pools,
                             size_t count)
{
    for (const struct pool_data *pool_data = pools; pool_data < pools + count; pool_data++) {
        for (size_t i = 0; i < pool_data->backends.count; i++) {
            const struct backend_snapshot *backend = &pool_data->backends.at[i];
            const struct labels labels = { pool_data->name, backend->name };
            if (is_unknown(metric, backend))
                continue;
            if (metric)
                add_samples(page, metric, labels, backend);
            else
                add_histogram(page, labels, &backend->counted);
        }
    }
}

static void add_backends(struct text *page, const struct pool_data *pools, size_t count)
{
    for (size_t i = 0; i < BACKEND_METRICS.count; i++) {
        const struct metric *metric = &BACKEND_METRICS.at[i];
        if (!metric->prometheus)
            continue;
        add_metric_heading(page, metric);
        add_each_backend(page, metric, pools, count);
    }
    add_heading(page, LATENCY, "histogram", "Time from a request's entering the queue to its reply.");
    add_each_backend(page, NULL, pools, count);
}

void prometheus_write(struct text *page, const struct generation *generation)
{
    size_t count = generation->config->pool_count;
    struct pool_data *pools = aligned_calloc(count * sizeof *pools);
    if (!pools) {
        page->failed = true;
        return;
    }
    readings_await_all(generation);
    for (size_t i = 0; i < count; i++) {
        const struct pool *pool = &generation->pools[i];
        pools[i].name = pool->config->name;
        snapshot_pool(pool, SINCE_START, &pools[i].pool);
        page->failed |= !snapshot_backends(pool, SINCE_START, &pools[i].backends);
    }
    add_process(page, generation);
    add_pools(page, pools, count);
    add_backends(page, pools, count);
    for (size_t i = 0; i < count; i++)
        backends_snapshot_free(&pools[i].backends);
    free(pools);
}
