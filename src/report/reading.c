#include "report/reading.h"

#include <fcntl.h>
#include <math.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/text.h"

/* A set of counters holds nothing else, so it can be taken as an array. */
#define AS_ARRAY(set) ((counter *)(set))
#define LENGTH(set) (sizeof *(set) / sizeof(counter))

/* Counters move while they are read, so a difference that should be zero can come out below it. */
static uint64_t less(uint64_t value, uint64_t amount)
{
    return value - MIN(value, amount);
}

static void add_all(counter *totals, const counter *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        counter_add(&totals[i], counter_read(&values[i]));
}

static void subtract_all(counter *totals, const counter *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        totals[i] = less(totals[i], counter_read(&values[i]));
}

static void copy_all(counter *to, const counter *from, size_t count)
{
    for (size_t i = 0; i < count; i++)
        to[i] = from[i];
}

static uint64_t sum(const counter *values, size_t first, size_t last)
{
    uint64_t total = 0;
    for (size_t i = first; i <= last; i++)
        total += values[i];
    return total;
}

static uint64_t micros_of(struct timeval time)
{
    return (uint64_t)(time.tv_sec * SECOND + time.tv_usec);
}

/* Returns 0 if the kernel cannot be asked. */
static uint64_t resident_bytes(void)
{
    char pages[128] = "";
    int fd = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    const char *second = read(fd, pages, sizeof pages - 1) > 0 ? strchr(pages, ' ') : NULL;
    close(fd);
    return second ? strtoull(second, NULL, 10) * (uint64_t)getpagesize() : 0;
}

void read_process(const struct generation *generation, struct process_reading *reading)
{
    const struct fleet *fleet = generation->fleet;
    struct rusage usage;
    struct timeval now;
    getrusage(RUSAGE_SELF, &usage);
    gettimeofday(&now, NULL);
    uint64_t age = (uint64_t)(clock_now() - fleet->started);
    *reading = (struct process_reading){
        .pid = (uint64_t)getpid(),
        .uptime = age / SECOND,
        .time = (uint64_t)now.tv_sec,
        .start_time = (micros_of(now) - age) / SECOND,
        .pointer_size = CHAR_BIT * sizeof(void *),
        .user_time = micros_of(usage.ru_utime),
        .system_time = micros_of(usage.ru_stime),
        .cpu_time = micros_of(usage.ru_utime) + micros_of(usage.ru_stime),
        .resident_bytes = resident_bytes(),
        .workers = fleet->thread_count - 1,
        .connections = fleet->connections,
        .max_connections = fleet->max_connections,
        .buffered_bytes = fleet_memory(fleet),
        .max_memory = generation->config->max_memory,
        .generation = generation->number,
        .reloads = less(generation->number, 1),
        .reload_failures = fleet->reload_failures,
    };
}

static void add_up_pool(const struct pool *pool, struct pool_counters *totals)
{
    for (unsigned i = 0; i < pool->state->thread_count; i++)
        add_all(AS_ARRAY(totals), AS_ARRAY(&pool->state->counters[i]), LENGTH(totals));
}

static void group_as_memcached(struct pool_reading *reading)
{
    const counter *commands = reading->counted.commands;
    const counter *hits = reading->counted.hits, *misses = reading->counted.misses;
    reading->get_hits = sum(hits, VERB_GET, VERB_GETS) + hits[VERB_MG];
    reading->get_misses = sum(misses, VERB_GET, VERB_GETS) + misses[VERB_MG];
    reading->cmd_get = reading->get_hits + reading->get_misses;
    reading->cmd_set = sum(commands, VERB_SET, VERB_CAS) + commands[VERB_MS];
    reading->touch_hits = sum(hits, VERB_GAT, VERB_GATS) + hits[VERB_TOUCH];
    reading->touch_misses = sum(misses, VERB_GAT, VERB_GATS) + misses[VERB_TOUCH];
    reading->cmd_touch = reading->touch_hits + reading->touch_misses;
    reading->delete_hits = hits[VERB_DELETE] + hits[VERB_MD];
    reading->delete_misses = misses[VERB_DELETE] + misses[VERB_MD];
    reading->incr_hits = hits[VERB_INCR] + hits[VERB_MA];
    reading->incr_misses = misses[VERB_INCR] + misses[VERB_MA];
    reading->cas_misses = less(misses[VERB_CAS], reading->counted.cas_conflicts);
}

void read_pool(const struct pool *pool, enum reckoning reckoning, struct pool_reading *reading)
{
    struct pool_counters *counted = &reading->counted;
    memset(reading, 0, sizeof *reading);
    add_up_pool(pool, counted);
    reading->connections = pool->state->connections;
    reading->connections_ended =
        less(counted->connections_accepted, reading->connections + counted->connections_failed);
    if (reckoning == SINCE_RESET)
        subtract_all(AS_ARRAY(counted), AS_ARRAY(&pool->state->at_reset), LENGTH(counted));
    group_as_memcached(reading);
    reading->errors = sum(counted->failures, FAILURE_NONE + 1, FAILURE_COUNT - 1);

    reading->backends = pool->layout->count;
    reading->backends_up = pool_backends_up(pool);
    reading->warmup_left = (uint64_t)((pool_warmup_left(pool) + SECOND - 1) / SECOND);
    for (size_t i = 0; i < pool->roster_count; i++) {
        const struct backend *backend = pool->roster[i].backend;
        reading->times_down += backend->times_down;
        reading->journal_keys += backend->journal.size;
        reading->journal_overflows += backend->journal.overflows;
    }
}

const char *pool_health(const struct pool_reading *reading)
{
    if (reading->backends_up == 0)
        return "down";
    return reading->backends_up == reading->backends ? "ok" : "degraded";
}

/* The main thread's requests are probes and repairs, not traffic. Its connections count like any other. */
static void add_up_backend(const struct backend *backend, struct backend_counters *totals)
{
    const struct backend_counters *monitor = &backend->lanes[MAIN_THREAD].counters;
    for (unsigned i = MAIN_THREAD + 1; i < backend->fleet->thread_count; i++)
        add_all(AS_ARRAY(totals), AS_ARRAY(&backend->lanes[i].counters), LENGTH(totals));
    totals->connections_opened += monitor->connections_opened;
    totals->connections_closed += monitor->connections_closed;
    add_all(totals->connection_failures, monitor->connection_failures, FAILURE_COUNT);
}

/* The upper bound of the bucket that holds the 99th percentile, or 0 if there has been no reply. */
static uint64_t latency_p99(const counter *buckets)
{
    uint64_t total = sum(buckets, 0, LATENCY_BUCKETS - 1), seen = 0;
    for (unsigned i = 0; total && i < LATENCY_BUCKETS; i++) {
        seen += buckets[i];
        if (total - seen <= total / 100)
            return (uint64_t)LATENCY_FLOOR << i;
    }
    return 0;
}

static void read_backend(const struct backend *backend, enum reckoning reckoning,
                         struct backend_reading *reading)
{
    struct backend_counters *counted = &reading->counted;
    add_up_backend(backend, counted);
    reading->queue = less(counted->requests, counted->replies + counted->errors);
    reading->connections = less(counted->connections_opened, counted->connections_closed);
    if (reckoning == SINCE_RESET)
        subtract_all(AS_ARRAY(counted), AS_ARRAY(&backend->at_reset), LENGTH(counted));

    const counter *failures = counted->connection_failures;
    reading->connection_errors = sum(failures, FAILURE_NONE + 1, FAILURE_COUNT - 1) -
                                 failures[FAILURE_TIMEOUT] - failures[FAILURE_CLOSED];
    reading->latency_mean = counted->replies ? counted->latency_total / counted->replies : 0;
    reading->latency_p99 = latency_p99(counted->latency);
    reading->address = backend->address.text;
    reading->is_up = backend_is_up(backend);
    reading->times_down = backend->times_down;
    reading->last_down = (uint64_t)backend->last_down * SECOND;
    reading->journal_keys = backend->journal.size;
    reading->journal_overflows = backend->journal.overflows;
}

/* A backend that was replaced under its name stays for the warm-up, and is told apart by its address. */
static char *unique_name(const struct roster_entry *entry, struct keymap *taken)
{
    struct keymap_entry *uses = keymap_add(taken, slice_of(entry->name));
    if (!uses)
        return NULL;
    struct text name = { 0 };
    if (uses->number++)
        text_printf(&name, "%s@%s", entry->name, entry->backend->address.text);
    else
        text_add(&name, slice_of(entry->name));
    return name.data;
}

bool read_roster(const struct pool *pool, enum reckoning reckoning, struct roster_reading *reading)
{
    struct keymap taken;
    keymap_init(&taken);
    *reading = (struct roster_reading){ .at = calloc(pool->roster_count, sizeof *reading->at) };
    for (size_t i = 0; reading->at && i < pool->roster_count; i++) {
        struct backend_reading *backend = &reading->at[i];
        backend->name = unique_name(&pool->roster[i], &taken);
        if (!backend->name)
            break;
        reading->count++;
        read_backend(pool->roster[i].backend, reckoning, backend);
        backend->is_leaving = i >= pool->layout->count;
        if (!backend->is_leaving)
            backend->share = (uint64_t)llround(placement_share(pool->layout->placement, i) * MILLION);
    }
    keymap_clear(&taken);
    return reading->count == pool->roster_count;
}

void roster_reading_free(struct roster_reading *reading)
{
    for (size_t i = 0; i < reading->count; i++)
        free(reading->at[i].name);
    free(reading->at);
}

void reading_reset(const struct pool *pool)
{
    struct pool_counters pool_totals = { 0 };
    add_up_pool(pool, &pool_totals);
    copy_all(AS_ARRAY(&pool->state->at_reset), AS_ARRAY(&pool_totals), LENGTH(&pool_totals));
    for (size_t i = 0; i < pool->roster_count; i++) {
        struct backend *backend = pool->roster[i].backend;
        struct backend_counters totals = { 0 };
        add_up_backend(backend, &totals);
        copy_all(AS_ARRAY(&backend->at_reset), AS_ARRAY(&totals), LENGTH(&totals));
    }
}
