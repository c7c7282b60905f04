#include "report/snapshot.h"

#include <fcntl.h>
#include <math.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/text.h"
#include "report/readings.h"
#include "topology/drained.h"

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

void snapshot_process(const struct generation *generation, struct process_snapshot *snapshot)
{
    const struct runtime *runtime = generation->runtime;
    struct rusage usage;
    struct timeval now;
    getrusage(RUSAGE_SELF, &usage);
    gettimeofday(&now, NULL);
    uint64_t age = (uint64_t)(clock_now() - runtime->started);
    *snapshot = (struct process_snapshot){
        .pid = (uint64_t)getpid(),
        .uptime = age / SECOND,
        .time = (uint64_t)now.tv_sec,
        .start_time = (micros_of(now) - age) / SECOND,
        .pointer_size = CHAR_BIT * sizeof(void *),
        .user_time = micros_of(usage.ru_utime),
        .system_time = micros_of(usage.ru_stime),
        .cpu_time = micros_of(usage.ru_utime) + micros_of(usage.ru_stime),
        .resident_bytes = resident_bytes(),
        .workers = runtime_worker_count(runtime),
        .connections = runtime->connections,
        .max_connections = runtime->max_connections,
        .buffered_bytes = runtime_memory(runtime),
        .max_memory = generation->config->max_memory,
        .generation = generation->number,
        .reloads = less(generation->number, 1),
        .reload_failures = runtime->reload_failures,
        .last_reload_ok = !runtime->last_reload_failed,
        .log_lines_dropped = log_lines_dropped(),
    };
}

static void add_up_pool(const struct pool *pool, struct pool_counters *totals)
{
    for (unsigned i = 0; i < pool->state->thread_count; i++)
        add_all(AS_ARRAY(totals), AS_ARRAY(&pool->state->counters[i]), LENGTH(totals));
}

static void group_as_memcached(struct pool_snapshot *snapshot)
{
    const counter *commands = snapshot->counted.commands;
    const counter *hits = snapshot->counted.hits, *misses = snapshot->counted.misses;
    snapshot->get_hits = sum(hits, VERB_GET, VERB_GETS) + hits[VERB_MG];
    snapshot->get_misses = sum(misses, VERB_GET, VERB_GETS) + misses[VERB_MG];
    snapshot->cmd_get = snapshot->get_hits + snapshot->get_misses;
    snapshot->cmd_set = sum(commands, VERB_SET, VERB_CAS) + commands[VERB_MS];
    snapshot->touch_hits = sum(hits, VERB_GAT, VERB_GATS) + hits[VERB_TOUCH];
    snapshot->touch_misses = sum(misses, VERB_GAT, VERB_GATS) + misses[VERB_TOUCH];
    snapshot->cmd_touch = snapshot->touch_hits + snapshot->touch_misses;
    snapshot->delete_hits = hits[VERB_DELETE] + hits[VERB_MD];
    snapshot->delete_misses = misses[VERB_DELETE] + misses[VERB_MD];
    snapshot->incr_hits = hits[VERB_INCR] + hits[VERB_MA];
    snapshot->incr_misses = misses[VERB_INCR] + misses[VERB_MA];
    snapshot->cas_misses = less(misses[VERB_CAS], snapshot->counted.cas_conflicts);
}

/* A sweep counts as running from the moment it is due, so that a script which polls cannot miss its start. */
static void snapshot_sweep(const struct pool *pool, struct pool_snapshot *snapshot)
{
    const struct sweep_state *sweep = &pool->state->sweep;
    snapshot->is_sweeping = pool_needs_sweep(pool);
    snapshot->sweep_done = snapshot->is_sweeping ? sweep->millionths_done : MILLION;
    if (!snapshot->is_sweeping)
        return;
    snapshot->sweep_seconds_left = sweep->seconds_left;
    snapshot->sweep_backends_left = sweep->backends_left;
    snapshot->sweep_backends_waiting = sweep->backends_waiting;
}

static uint64_t whole_seconds(micros time)
{
    return (uint64_t)((time + SECOND - 1) / SECOND);
}

static void snapshot_coordination(const struct pool *pool, struct pool_snapshot *snapshot)
{
    const struct coordination *coordination = &pool->state->coordination;
    snapshot->resize_phase = pool->resize.phase;
    snapshot->resize_left = whole_seconds(resize_time_left(&pool->resize));
    snapshot->hints_waiting = coordination->hints_waiting;
    snapshot->hints_unstored = coordination->hints_unstored;
    snapshot->is_out_of_date = pool->standing->value != STANDING_CURRENT;
}

size_t backends_absent(const struct pool *pool)
{
    size_t absent = 0;
    for (size_t i = 0; i < pool->layout->count; i++)
        absent += pool->layout->backends[i]->presence != PRESENCE_LISTED;
    return absent;
}

static void snapshot_discovery(const struct pool *pool, struct pool_snapshot *snapshot)
{
    const struct discovery_report report = discovery_report_of(&pool->state->discovery);
    const struct member_set *listed = pool->membership.listed;
    snapshot->lookups = report.lookups;
    snapshot->lookup_failures = report.failures;
    snapshot->lookup_is_failing = pool->config->discover && report.outcome != LOOKUP_LISTED;
    snapshot->backends_listed = listed ? listed->list.count : 0;
    snapshot->answered_at = listed ? (uint64_t)report.answered_at : 0;
    snapshot->backends_absent = backends_absent(pool);
}

void snapshot_pool(const struct pool *pool, enum baseline baseline, struct pool_snapshot *snapshot)
{
    struct pool_counters *counted = &snapshot->counted;
    memset(snapshot, 0, sizeof *snapshot);
    add_up_pool(pool, counted);
    snapshot->connections = pool->state->connections;
    snapshot->connections_ended =
        less(counted->connections_accepted, snapshot->connections + counted->connections_failed);
    if (baseline == SINCE_RESET)
        subtract_all(AS_ARRAY(counted), AS_ARRAY(&pool->state->baseline), LENGTH(counted));
    group_as_memcached(snapshot);
    snapshot->errors = sum(counted->failures, FAILURE_NONE + 1, FAILURE_COUNT - 1);

    snapshot->backends = pool->layout->count;
    snapshot->backends_up = pool_backends_up(pool);
    snapshot->warmup_left = whole_seconds(warmups_time_left(&pool->warmups));
    snapshot_coordination(pool, snapshot);
    snapshot_discovery(pool, snapshot);
    snapshot_sweep(pool, snapshot);
    for (size_t i = 0; i < pool->backend_count; i++) {
        const struct backend *backend = pool->backends[i].backend;
        snapshot->times_down += backend->times_down;
        snapshot->journal_keys += backend->journal.size;
        snapshot->journal_overflows += backend->journal.overflows;
    }
}

/* The requests of monitors and sweeps are not traffic. Their connections count like any other. */
static void add_up_backend(const struct backend *backend, struct backend_counters *totals)
{
    for (unsigned i = FIRST_WORKER; i < backend->runtime->thread_count; i++)
        add_all(AS_ARRAY(totals), AS_ARRAY(&backend->locals[i].counters), LENGTH(totals));
    for (unsigned i = 0; i < FIRST_WORKER; i++) {
        const struct backend_counters *own = &backend->locals[i].counters;
        totals->connections_opened += own->connections_opened;
        totals->connections_closed += own->connections_closed;
        add_all(totals->connection_failures, own->connection_failures, FAILURE_COUNT);
    }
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

static void snapshot_backend(const struct backend *backend, enum baseline baseline,
                             struct backend_snapshot *snapshot)
{
    struct backend_counters *counted = &snapshot->counted;
    add_up_backend(backend, counted);
    snapshot->queue = less(counted->requests, counted->replies + counted->errors);
    snapshot->connections = less(counted->connections_opened, counted->connections_closed);
    if (baseline == SINCE_RESET)
        subtract_all(AS_ARRAY(counted), AS_ARRAY(&backend->baseline), LENGTH(counted));

    const counter *failures = counted->connection_failures;
    snapshot->connection_errors = sum(failures, FAILURE_NONE + 1, FAILURE_COUNT - 1) -
                                  failures[FAILURE_TIMEOUT] - failures[FAILURE_CLOSED];
    snapshot->latency_mean = counted->replies ? counted->latency_total / counted->replies : 0;
    snapshot->latency_p99 = latency_p99(counted->latency);
    snapshot->address = backend->address.text;
    snapshot->is_up = backend_is_up(backend);
    enum failure failure = backend->last_failure;
    snapshot->down_reason = snapshot->is_up || failure == FAILURE_NONE ? "none" : FAILURES[failure].name;
    snapshot->is_absent = backend->presence != PRESENCE_LISTED;
    snapshot->times_down = backend->times_down;
    snapshot->last_down = (uint64_t)backend->last_down * SECOND;
    snapshot->journal_keys = backend->journal.size;
    snapshot->journal_overflows = backend->journal.overflows;
    snapshot->is_refilling = refill_is_pending(&backend->refill);
    snapshot->has_hints = backend->hints.boards > 0;
    snapshot->refills = backend->refill.count;
}

static void snapshot_reading(struct backend *backend, struct backend_snapshot *snapshot)
{
    struct server_stats stats;
    micros age;
    if (reading_get(backend, &stats, &age) != READING_FRESH)
        return;
    snapshot->memory_used = stats.values[SERVER_BYTES];
    snapshot->memory_limit = stats.values[SERVER_LIMIT];
    snapshot->items = stats.values[SERVER_ITEMS];
    snapshot->evictions = stats.values[SERVER_EVICTIONS];
}

/* A backend that was replaced under its name stays for the warm-up, and is told apart by its address. */
static char *unique_name(const char *given, const struct address *address, struct keymap *taken)
{
    struct keymap_entry *uses = keymap_add(taken, slice_of(given));
    if (!uses)
        return NULL;
    struct text name = { 0 };
    if (uses->number++)
        text_printf(&name, "%s@%s", given, address->text);
    else
        text_add(&name, slice_of(given));
    return name.data;
}

/* One that DNS lists may have to wait for a later resize. */
static bool is_joining(const struct pool *pool, const struct pool_backend *entry)
{
    return resize_adds(&pool->resize, entry->backend) || member_set_has(pool->membership.listed, entry->name);
}

/* One that is still leaving has its snapshot already, unless it was renamed meanwhile. */
static bool add_drained(const struct pool *pool, const struct drained_member *drained,
                        struct backends_snapshot *snapshot, struct keymap *taken)
{
    for (size_t i = pool->layout->count; drained->leaving && i < pool->backend_count; i++) {
        if (strcmp(pool->backends[i].name, drained->member->name) == 0 &&
            address_equals(&pool->backends[i].backend->address, drained->address)) {
            snapshot->at[i].is_drained = true;
            return true;
        }
    }
    char *name = unique_name(drained->member->name, drained->address, taken);
    if (name)
        snapshot->at[snapshot->count++] = (struct backend_snapshot){
            .name = name,
            .address = drained->address->text,
            .down_reason = "none",
            .is_drained = true,
            .is_leaving = drained->leaving != NULL,
            .is_unwatched = true,
        };
    return name != NULL;
}

bool snapshot_backends(const struct pool *pool, enum baseline baseline, struct backends_snapshot *snapshot)
{
    struct keymap taken;
    keymap_init(&taken);
    *snapshot = (struct backends_snapshot){ .at = calloc(pool->backend_count + pool->drained_count,
                                                         sizeof *snapshot->at) };
    for (size_t i = 0; snapshot->at && i < pool->backend_count; i++) {
        struct backend_snapshot *backend = &snapshot->at[i];
        backend->name = unique_name(pool->backends[i].name, &pool->backends[i].backend->address, &taken);
        if (!backend->name)
            break;
        snapshot->count++;
        snapshot_backend(pool->backends[i].backend, baseline, backend);
        snapshot_reading(pool->backends[i].backend, backend);
        backend->is_joining = i >= pool->layout->count && is_joining(pool, &pool->backends[i]);
        backend->is_leaving = i >= pool->layout->count && !backend->is_joining;
        if (i >= pool->layout->count)
            continue;
        backend->share = (uint64_t)llround(placement_share(pool->layout->placement, i) * MILLION);
        backend->zone = placement_member(pool->layout->placement, i)->zone;
    }
    bool ok = snapshot->at && snapshot->count == pool->backend_count;
    for (size_t i = 0; ok && i < pool->drained_count; i++)
        ok = add_drained(pool, &pool->drained[i], snapshot, &taken);
    keymap_clear(&taken);
    return ok;
}

void backends_snapshot_free(struct backends_snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->count; i++)
        free(snapshot->at[i].name);
    free(snapshot->at);
}

void snapshot_reset_baseline(const struct pool *pool)
{
    struct pool_counters pool_totals = { 0 };
    add_up_pool(pool, &pool_totals);
    copy_all(AS_ARRAY(&pool->state->baseline), AS_ARRAY(&pool_totals), LENGTH(&pool_totals));
    for (size_t i = 0; i < pool->backend_count; i++) {
        struct backend *backend = pool->backends[i].backend;
        struct backend_counters totals = { 0 };
        add_up_backend(backend, &totals);
        copy_all(AS_ARRAY(&backend->baseline), AS_ARRAY(&totals), LENGTH(&totals));
    }
}
