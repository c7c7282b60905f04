#include "daemon/draft.h"

#include "base/variable.h"
#include "config/exposure.h"
#include "daemon/capacity.h"
#include "daemon/reload_log.h"
#include "monitor/discovery/discoveries.h"
#include "topology/generation_build.h"

void loaded_read(struct loaded *loaded, struct runtime *runtime, struct config *config)
{
    notes_collect_warnings(&loaded->notes);
    loaded->generation = generation_load(runtime, config, &loaded->error);
    log_divert_warnings(NULL);
    if (!loaded->generation)
        variable_explain(slice_of(loaded->error.message), &loaded->error);
}

void loaded_destroy(struct loaded *loaded)
{
    if (loaded->generation)
        generation_free(loaded->generation);
    loaded->generation = NULL;
    notes_free(&loaded->notes);
}

void draft_init(struct draft *draft, struct topology *topology, const struct leftovers *leftovers,
                const struct daemon_options *options)
{
    *draft = (struct draft){
        .runtime = topology->runtime,
        .running = topology->current ? topology_hold_current(topology) : NULL,
        .memberships = topology->current ? discoveries_copy_memberships(topology->current) : NULL,
        .known_leftovers = leftovers,
        .twemproxy_stats = options->twemproxy_stats,
    };
}

static void note_exposure(struct draft *draft, const struct config *config)
{
    struct error warning;
    for (size_t i = 0; i < config->pool_count; i++) {
        if (exposure_describe(config, i, draft->running ? draft->running->config : NULL, &warning))
            notes_add(&draft->notes, LOG_WARN, "%s", warning.message);
    }
}

static void note_settings(struct draft *draft, const struct config *config)
{
    unsigned running = runtime_worker_count(draft->runtime), wanted = capacity_workers(config);
    for (size_t i = 0; i < config->warning_count; i++)
        notes_add(&draft->notes, LOG_WARN, "%s", config->warnings[i]);
    note_exposure(draft, config);
    if (wanted != running)
        notes_add(&draft->notes, LOG_WARN, "workers: going from %u to %u needs a restart", running, wanted);
}

static bool compare_with_running(struct draft *draft)
{
    if (!draft->running)
        return true;
    reload_log_changes(draft->running, draft->generation, &draft->notes);
    return leftovers_follow(&draft->leftovers, draft->known_leftovers, draft->running, draft->generation) ||
           FAIL(&draft->error, "out of memory");
}

/* Last, since a client that connects to a new socket waits until the draft is applied. */
static bool open_sockets(struct draft *draft)
{
    return listen_plan_open(&draft->listen_plan, draft->generation, draft->running, draft->twemproxy_stats,
                            &draft->error);
}

static void discard_result(struct draft *draft)
{
    listen_plan_destroy(&draft->listen_plan);
    leftovers_destroy(&draft->leftovers);
    notes_free(&draft->notes);
    if (draft->generation)
        generation_free(draft->generation);
    draft->generation = NULL;
}

void draft_build(struct draft *draft, struct loaded *loaded)
{
    if (loaded && !loaded->generation) {
        draft->error = loaded->error;
        return;
    }
    if (draft->running && !draft->memberships) {
        error_format(&draft->error, "out of memory");
        return;
    }
    if (loaded) {
        draft->notes = loaded->notes;
        loaded->notes = (struct notes){ 0 };
        note_settings(draft, loaded->generation->config);
    }
    notes_collect_warnings(&draft->notes);
    draft->generation = generation_build(loaded ? loaded->generation : draft->running, draft->running,
                                         draft->memberships, &draft->error);
    log_divert_warnings(NULL);
    if (draft->generation && compare_with_running(draft) && (!loaded || open_sockets(draft)))
        return;
    variable_explain(slice_of(draft->error.message), &draft->error);
    discard_result(draft);
}

void draft_destroy(struct draft *draft)
{
    discard_result(draft);
    discoveries_free_memberships(draft->memberships, draft->running);
    draft->memberships = NULL;
    if (draft->running)
        generation_release(draft->running);
    draft->running = NULL;
}
