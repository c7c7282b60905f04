#include "daemon/serving.h"

#include "daemon/capacity.h"
#include "daemon/reload_log.h"
#include "route/route.h"
#include "topology/generation_build.h"

static const micros WARMUP_CHECK_INTERVAL = 200 * MILLISECOND;

static bool is_warming_up(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (generation->pools[i].warmups.count)
            return true;
    }
    return false;
}

/* A lack of memory only costs a needless warning. */
static void note_swept(struct serving *serving, const struct generation *outgoing)
{
    for (size_t i = 0; i < outgoing->config->pool_count; i++) {
        const struct warmups *warmups = &outgoing->pools[i].warmups;
        for (const struct warmup *warmup = warmups->at; warmup < warmups->at + warmups->count; warmup++) {
            struct keymap_entry *entry = warmup_is_swept(warmup)
                                             ? keymap_add(&serving->swept, SLICE_OF_OBJECT(warmup->from->id))
                                             : NULL;
            if (entry)
                entry->number = (uint64_t)warmup->resized_at;
        }
    }
}

static void publish(struct serving *serving, struct generation *generation)
{
    const struct generation *outgoing = serving->topology->current;
    if (outgoing) {
        note_swept(serving, outgoing);
        reload_log_warmup_end(outgoing, generation);
    }
    route_build_chains(generation);
    capacity_fit_connections(generation, outgoing);
    topology_publish(serving->topology, generation);
    if (is_warming_up(generation))
        timer_start(serving->warmup_check, WARMUP_CHECK_INTERVAL);
    else
        event_del(serving->warmup_check);
}

static void on_warmup_check(evutil_socket_t fd, short what, void *argument)
{
    struct serving *serving = argument;
    struct generation *generation = generation_build_after_warmup(serving->topology);
    if (generation)
        publish(serving, generation);
}

bool serving_init(struct serving *serving, const struct daemon_options *options, struct topology *topology,
                  struct workers *workers)
{
    struct event_base *base = runtime_main_loop(topology->runtime)->base;
    *serving =
        (struct serving){ options, topology, .listeners = { .topology = topology, .workers = workers } };
    keymap_init(&serving->swept);
    serving->warmup_check = event_new(base, -1, EV_PERSIST, on_warmup_check, serving);
    return serving->warmup_check;
}

void serving_begin_draft(struct serving *serving, struct draft *draft)
{
    draft_init(draft, serving->topology, &serving->leftovers, serving->options);
}

static void commit(struct serving *serving, struct draft *draft)
{
    const struct daemon_options *options = serving->options;
    log_set_level(options->overrides_log_level ? options->log_level : draft->generation->config->log_level);
    publish(serving, draft->generation);
    draft->generation = NULL;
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
    leftovers_destroy(&serving->leftovers);
    keymap_clear(&serving->swept);
    if (serving->warmup_check)
        event_free(serving->warmup_check);
}
