/*
 * A tracer has a tap on each worker, in which that worker leaves its lines. The tracer's own thread takes
 * them once in each interval, so no worker ever waits for a reader.
 *
 * Each line uses up one credit, and credit grows at the tracer's rate, to at most a second's worth. While
 * there is enough, every request that matches gets a line. Otherwise the taps skip requests at random, so
 * that the credit lasts for the interval and the sample is a fair one.
 */
#include "report/tracer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/random_gap.h"

#define TAP_BYTES_MAX MB
#define UNSENT_BYTES_MAX (64 * KB)

struct tap {
    struct tracer *tracer;
    LIST_ENTRY(tap) siblings;
    uint64_t random;
    unsigned mean_gap, to_skip;

    /* Since the last collection. */
    struct gathered {
        struct text lines;
        uint64_t matched, kept, lost;
    } gathered;
} OWN_CACHE_LINE;

struct tracer {
    struct trace_filter filter;
    struct pool_state *state;
    _Atomic micros credit OWN_CACHE_LINE; /* a line costs a second's microseconds, and each adds `rate` */

    /* For its own thread. */
    micros collected_at, counted_at;
    uint64_t matched, lost;
    bool is_sampling;  /* from when the credit runs out, until it is enough again */
    struct tap taps[]; /* by loop index */
};

static struct taps *taps_of(const struct tracer *tracer, unsigned thread)
{
    return &tracer->state->locals[thread].taps;
}

static void attach(struct tracer *tracer, unsigned thread, micros now)
{
    struct taps *taps = taps_of(tracer, thread);
    tracer->taps[thread] = (struct tap){ tracer, .random = (uint64_t)now + thread, .mean_gap = 1 };
    pthread_mutex_lock(&taps->lock);
    LIST_INSERT_HEAD(&taps->list, &tracer->taps[thread], siblings);
    taps->count++;
    pthread_mutex_unlock(&taps->lock);
}

static void detach(struct tracer *tracer, unsigned thread)
{
    struct taps *taps = taps_of(tracer, thread);
    pthread_mutex_lock(&taps->lock);
    LIST_REMOVE(&tracer->taps[thread], siblings);
    taps->count--;
    pthread_mutex_unlock(&taps->lock);
    text_free(&tracer->taps[thread].gathered.lines);
}

struct tracer *tracer_open(struct pool_state *state, const struct trace_filter *filter, micros now)
{
    bool has_room = ++state->tracers <= TRACERS_MAX;
    struct tracer *tracer =
        has_room ? aligned_calloc(sizeof *tracer + state->thread_count * sizeof tracer->taps[0]) : NULL;
    if (!tracer) {
        state->tracers--;
        errno = has_room ? ENOMEM : EBUSY;
        return NULL;
    }
    *tracer = (struct tracer){ *filter, pool_state_hold(state), filter->rate * SECOND, .collected_at = now,
                               .counted_at = now };
    for (unsigned i = FIRST_WORKER; i < state->thread_count; i++)
        attach(tracer, i, now);
    return tracer;
}

bool tracer_follows(const struct tracer *tracer, const struct pool_state *state)
{
    return tracer->state == state;
}

void tracer_close(struct tracer *tracer)
{
    for (unsigned i = FIRST_WORKER; i < tracer->state->thread_count; i++)
        detach(tracer, i);
    tracer->state->tracers--;
    pool_state_release(tracer->state);
    free(tracer);
}

/* A flush_all concerns every key and every backend. */
static bool matches(const struct trace_filter *filter, const struct traced_request *request)
{
    if (!verb_has_key(request->verb))
        return true;
    return slice_starts_with(request->command->key, (struct slice){ filter->prefix, filter->prefix_size }) &&
           (!filter->backend[0] || trace_includes(request->trace, filter->backend));
}

/* Two workers may take the last credit together. The debt is then paid off before the next line. */
static bool is_sampled(struct tap *tap)
{
    if (tap->to_skip) {
        tap->to_skip--;
        return false;
    }
    tap->to_skip = random_gap(&tap->random, tap->mean_gap);
    if (tap->tracer->credit < SECOND)
        return false;
    tap->tracer->credit -= SECOND;
    return true;
}

static void add_line(struct gathered *gathered, const struct traced_request *request)
{
    if (gathered->lines.size >= TAP_BYTES_MAX) {
        gathered->lost++;
        return;
    }
    micros now = clock_wall();
    text_printf(&gathered->lines, TRACE_REQUEST "%02d:%02d:%02d.%03dZ ", (int)(now / HOUR % 24),
                (int)(now / MINUTE % 60), (int)(now / SECOND % 60), (int)(now / MILLISECOND % 1000));
    trace_line_add(&gathered->lines, request);
    text_add(&gathered->lines, SLICE("\r\n"));
    gathered->kept++;
}

void tracers_offer(struct taps *taps, const struct traced_request *request)
{
    struct tap *tap;
    pthread_mutex_lock(&taps->lock);
    LIST_FOREACH(tap, &taps->list, siblings) {
        if (!matches(&tap->tracer->filter, request))
            continue;
        tap->gathered.matched++;
        if (is_sampled(tap))
            add_line(&tap->gathered, request);
    }
    pthread_mutex_unlock(&taps->lock);
}

/* Returns how many requests have matched there. */
static uint64_t collect_from(struct tracer *tracer, unsigned thread, struct output *output)
{
    struct taps *taps = taps_of(tracer, thread);
    pthread_mutex_lock(&taps->lock);
    struct gathered gathered = tracer->taps[thread].gathered;
    tracer->taps[thread].gathered = (struct gathered){ 0 };
    pthread_mutex_unlock(&taps->lock);

    tracer->lost += gathered.lost;
    if (output && !gathered.lines.failed)
        output_add(output, text_slice(&gathered.lines));
    else
        tracer->lost += gathered.kept;
    text_free(&gathered.lines);
    return gathered.matched;
}

/* A gap that was drawn under heavier traffic must not hide the requests of a quiet time. */
static void set_mean_gap(struct tracer *tracer, unsigned thread, unsigned mean_gap)
{
    struct taps *taps = taps_of(tracer, thread);
    struct tap *tap = &tracer->taps[thread];
    pthread_mutex_lock(&taps->lock);
    tap->mean_gap = mean_gap;
    tap->to_skip = random_gap(&tap->random, mean_gap);
    pthread_mutex_unlock(&taps->lock);
}

/* Expects as many requests in the next interval as have matched in the last. */
static void renew_credit(struct tracer *tracer, uint64_t matched, micros elapsed)
{
    micros rate = tracer->filter.rate;
    micros left = atomic_load(&tracer->credit), gain = MIN(rate * elapsed, rate * SECOND - left);
    uint64_t lines = (uint64_t)MAX((left + gain) / SECOND, 1);
    tracer->credit += gain;
    tracer->is_sampling = (tracer->is_sampling || left < SECOND) && matched > lines;
    unsigned mean_gap = tracer->is_sampling ? (unsigned)(matched / lines) : 1;
    for (unsigned i = FIRST_WORKER; i < tracer->state->thread_count; i++)
        set_mean_gap(tracer, i, mean_gap);
}

static void add_counts(struct tracer *tracer, struct output *output, micros now)
{
    char line[64];
    snprintf(line, sizeof line, TRACE_COUNTS "%" PRIu64 " %" PRIu64 "\r\n", tracer->matched, tracer->lost);
    output_add(output, slice_of(line));
    tracer->counted_at = now;
}

void tracer_collect(struct tracer *tracer, struct output *output, micros now)
{
    bool has_room = output->size < UNSENT_BYTES_MAX;
    uint64_t matched = 0;
    for (unsigned i = FIRST_WORKER; i < tracer->state->thread_count; i++)
        matched += collect_from(tracer, i, has_room ? output : NULL);
    tracer->matched += matched;
    if (has_room && (matched || now - tracer->counted_at >= SECOND - TRACER_INTERVAL))
        add_counts(tracer, output, now);
    renew_credit(tracer, matched, now - tracer->collected_at);
    tracer->collected_at = now;
}
