#include "daemon/serving.h"

#include "daemon/capacity.h"
#include "daemon/reload_log.h"
#include "daemon/resize_log.h"
#include "route/route.h"
#include "topology/generation_build.h"
#include "topology/missed_writes.h"
#include "topology/pool_build.h"
#include "topology/pool_drain.h"

static const micros CHECK_INTERVAL = 200 * MILLISECOND;

static bool changes_with_time(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        if (pool->warmups.count || resize_is_under_way(&pool->resize) || missed_writes_are_left(pool))
            return true;
    }
    return false;
}

/* Phases end on time, since a proxy that is late misses the keys that the others have already moved. */
static void schedule_check(struct serving *serving)
{
    const struct generation *generation = serving->topology->current;
    micros delay = CHECK_INTERVAL;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        micros left = resize_time_left(&generation->pools[i].resize);
        if (left)
            delay = MIN(delay, left);
    }
    if (changes_with_time(generation))
        timer_start(serving->check, delay);
    else
        event_del(serving->check);
}

/* A lack of memory only costs a needless warning. */
static void note_no_leftovers(struct serving *serving, const struct layout *layout, micros resized_at)
{
    struct keymap_entry *entry = keymap_add(&serving->swept, SLICE_OF_OBJECT(layout->id));
    if (entry)
        entry->number = (uint64_t)resized_at;
}

/* A resize that is cancelled leaves no keys behind either. */
static void note_swept(struct serving *serving, const struct pool *outgoing,
                       const struct generation *generation)
{
    const struct warmups *warmups = &outgoing->warmups;
    for (const struct warmup *warmup = warmups->at; warmup < warmups->at + warmups->count; warmup++) {
        if (warmup_is_swept(warmup))
            note_no_leftovers(serving, warmup->from, warmup->resized_at);
    }
    const struct pool *next = outgoing->resize.phase == RESIZE_WAITING
                                  ? generation_find_pool(generation, outgoing->config->name)
                                  : NULL;
    if (next && next->layout == outgoing->layout && pool_final_layout(next) != outgoing->resize.to)
        note_no_leftovers(serving, outgoing->layout, outgoing->resize.began);
}

static void finish_missed_writes(struct topology *topology)
{
    const struct generation *current = topology->current;
    for (const struct pool *pool = current->pools; pool < current->pools + current->config->pool_count;
         pool++) {
        if (missed_writes_are_left(pool))
            missed_writes_finish(&topology->hints, pool, pool_has_drained(topology, current, pool));
    }
}

static void publish(struct serving *serving, struct generation *generation)
{
    const struct generation *outgoing = serving->topology->current;
    for (size_t i = 0; outgoing && i < outgoing->config->pool_count; i++)
        note_swept(serving, &outgoing->pools[i], generation);
    resize_log_phases(outgoing, generation);
    if (outgoing)
        reload_log_warmup_end(outgoing, generation);
    route_build_chains(generation);
    capacity_fit_connections(generation, outgoing);
    topology_publish(serving->topology, generation);
    finish_missed_writes(serving->topology);
    discoveries_follow(&serving->discoveries);
    schedule_check(serving);
}

static void on_check(evutil_socket_t fd, short what, void *argument)
{
    struct serving *serving = argument;
    finish_missed_writes(serving->topology);
    schedule_check(serving); /* first, or a phase that ended between the two would wait a whole interval */
    struct generation *generation = generation_build_if_due(serving->topology);
    if (generation)
        publish(serving, generation);
}

bool serving_init(struct serving *serving, const struct daemon_options *options, struct topology *topology,
                  struct workers *workers, struct task *on_new_members)
{
    struct event_base *base = runtime_main_loop(topology->runtime)->base;
    *serving =
        (struct serving){ options, topology, .listeners = { .topology = topology, .workers = workers } };
    keymap_init(&serving->swept);
    serving->check = event_new(base, -1, EV_PERSIST, on_check, serving);
    return serving->check && discoveries_init(&serving->discoveries, topology, on_new_members);
}

void serving_begin_draft(struct serving *serving, struct draft *draft)
{
    draft_init(draft, serving->topology, &serving->leftovers, serving->options);
}

static void commit(struct serving *serving, struct draft *draft)
{
    const struct daemon_options *options = serving->options;
    log_set_level(options->overrides_log_level ? options->log_level : draft->generation->config->log_level);
    bool keeps_config = draft_keeps_config(draft, draft->generation->config);
    publish(serving, draft->generation);
    draft->generation = NULL;
    if (!keeps_config)
        listeners_commit(&serving->listeners, &draft->notes);

    leftovers_destroy(&serving->leftovers);
    serving->leftovers = draft->leftovers;
    draft->leftovers = (struct leftovers){ 0 };
    leftovers_forget_swept(&serving->leftovers, &serving->swept);
    keymap_clear(&serving->swept);
    reload_log_old_values(&serving->leftovers, &draft->notes);
    leftovers_forget_returns(&serving->leftovers);
}

/* All that can fail comes before anything that is in use changes. */
bool serving_apply(struct serving *serving, struct draft *draft)
{
    if (!draft->generation)
        return false;
    notes_collect_warnings(&draft->notes);
    bool ok =
        pools_may_follow(draft->generation, serving->topology, &draft->error) &&
        listeners_prepare(&serving->listeners, &draft->listen_plan, &draft->error) &&
        (generation_finish(draft->generation, serving->topology) || FAIL(&draft->error, "out of memory"));
    if (ok)
        commit(serving, draft);
    else
        listeners_cancel(&serving->listeners);
    log_divert_warnings(NULL);
    if (ok)
        notes_log(&draft->notes);
    return ok;
}

void serving_destroy(struct serving *serving)
{
    discoveries_destroy(&serving->discoveries);
    leftovers_destroy(&serving->leftovers);
    keymap_clear(&serving->swept);
    if (serving->check)
        event_free(serving->check);
}
