#include "report/prometheus.h"

#include <inttypes.h>

#include "report/figures.h"

#define LATENCY "chashd_backend_latency_seconds"

/* A metric's samples must stand together, so everything is read before anything is written. */
struct subject {
    const char *name;
    struct pool_reading pool;
    struct roster_reading roster;
};

/* Whose sample it is. Both are NULL for the process. */
struct owner {
    const char *pool;
    const char *backend;
};

static void add_heading(struct text *page, const char *metric, const char *type, const char *help)
{
    text_printf(page, "# HELP %s %s\n# TYPE %s %s\n", metric, help, metric, type);
}

static void add_figure_heading(struct text *page, const struct figure *figure)
{
    bool is_counter = strcmp(strrchr(figure->metric, '_'), "_total") == 0;
    add_heading(page, figure->metric, is_counter ? "counter" : "gauge", figure->help);
}

/* Adds all but the number. `label` may be NULL; its value needs no escaping. */
static void begin_sample(struct text *page, const char *metric, struct owner owner, const char *label,
                         const char *value)
{
    text_add(page, slice_of(metric));
    if (owner.pool) {
        text_add(page, SLICE("{pool=\""));
        text_add_escaped(page, slice_of(owner.pool), ESCAPE_QUOTED);
        if (owner.backend) {
            text_add(page, SLICE("\",backend=\""));
            text_add_escaped(page, slice_of(owner.backend), ESCAPE_QUOTED);
        }
        if (label)
            text_printf(page, "\",%s=\"%s", label, value);
        text_add(page, SLICE("\"}"));
    }
    text_add(page, SLICE(" "));
}

static void add_samples(struct text *page, const struct figure *figure, struct owner owner,
                        const void *reading)
{
    const struct dimension *by = figure->by;
    for (size_t i = by ? by->first : 0; i <= (by ? by->last : 0); i++) {
        begin_sample(page, figure->metric, owner, by ? by->label : NULL, by ? by->name(i) : NULL);
        figure_print(page, figure, reading, i);
        text_add(page, SLICE("\n"));
    }
}

static void add_process(struct text *page, const struct generation *generation)
{
    struct process_reading reading;
    read_process(generation, &reading);
    add_heading(page, "chashd_build_info", "gauge", "Always 1; the label has chashd's version.");
    text_add(page, SLICE("chashd_build_info{version=\"" CHASHD_VERSION "\"} 1\n"));
    for (size_t i = 0; i < PROCESS_FIGURES.count; i++) {
        const struct figure *figure = &PROCESS_FIGURES.at[i];
        if (!figure->metric)
            continue;
        add_figure_heading(page, figure);
        add_samples(page, figure, (struct owner){ 0 }, &reading);
    }
}

static void add_pools(struct text *page, const struct subject *subjects, size_t count)
{
    for (size_t i = 0; i < POOL_FIGURES.count; i++) {
        const struct figure *figure = &POOL_FIGURES.at[i];
        if (!figure->metric)
            continue;
        add_figure_heading(page, figure);
        for (const struct subject *subject = subjects; subject < subjects + count; subject++)
            add_samples(page, figure, (struct owner){ .pool = subject->name }, &subject->pool);
    }
}

static void add_histogram(struct text *page, struct owner owner, const struct backend_counters *counted)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < LATENCY_BUCKETS; i++) {
        char bound[32] = "+Inf";
        if (i < LATENCY_BUCKETS - 1)
            snprintf(bound, sizeof bound, "%.7g", (double)(LATENCY_FLOOR << i) / MILLION);
        total += counted->latency[i];
        begin_sample(page, LATENCY "_bucket", owner, "le", bound);
        text_printf(page, "%" PRIu64 "\n", total);
    }
    begin_sample(page, LATENCY "_sum", owner, NULL, NULL);
    print_millionths(page, counted->latency_total);
    text_add(page, SLICE("\n"));
    begin_sample(page, LATENCY "_count", owner, NULL, NULL);
    text_printf(page, "%" PRIu64 "\n", total);
}

/* With no figure, adds the histograms. */
static void add_each_backend(struct text *page, const struct figure *figure, const struct subject *subjects,
                             size_t count)
{
    for (const struct subject *subject = subjects; subject < subjects + count; subject++) {
        for (size_t i = 0; i < subject->roster.count; i++) {
            const struct backend_reading *backend = &subject->roster.at[i];
            const struct owner owner = { subject->name, backend->name };
            if (figure)
                add_samples(page, figure, owner, backend);
            else
                add_histogram(page, owner, &backend->counted);
        }
    }
}

static void add_backends(struct text *page, const struct subject *subjects, size_t count)
{
    for (size_t i = 0; i < BACKEND_FIGURES.count; i++) {
        const struct figure *figure = &BACKEND_FIGURES.at[i];
        if (!figure->metric)
            continue;
        add_figure_heading(page, figure);
        add_each_backend(page, figure, subjects, count);
    }
    add_heading(page, LATENCY, "histogram", "Time from a request's entering the queue to its reply.");
    add_each_backend(page, NULL, subjects, count);
}

void prometheus_write(struct text *page, const struct generation *generation)
{
    size_t count = generation->config->pool_count;
    struct subject *subjects = aligned_calloc(count * sizeof *subjects);
    if (!subjects) {
        page->failed = true;
        return;
    }
    for (size_t i = 0; i < count; i++) {
        const struct pool *pool = &generation->pools[i];
        subjects[i].name = pool->config->name;
        read_pool(pool, SINCE_START, &subjects[i].pool);
        page->failed |= !read_roster(pool, SINCE_START, &subjects[i].roster);
    }
    add_process(page, generation);
    add_pools(page, subjects, count);
    add_backends(page, subjects, count);
    for (size_t i = 0; i < count; i++)
        roster_reading_free(&subjects[i].roster);
    free(subjects);
}
