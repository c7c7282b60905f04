#include "daemon/draft.h"

#include "base/variable.h"
#include "daemon/capacity.h"
#include "daemon/reload_log.h"
#include "monitor/discovery/discoveries.h"
#include "topology/generation_build.h"

void draft_init(struct draft *draft, struct topology *topology, const struct leftovers *leftovers,
                const struct daemon_options *options)
{
    *draft = (struct draft){
        .runtime = topology->runtime,
        .running = topology->current ? topology_hold_current(topology) : NULL,
        .memberships = topology->current ? discoveries_copy_memberships(topology->current) : NULL,
        .known_leftovers = leftovers,
        .config_options = options->config_options,
        .twemproxy_stats = options->twemproxy_stats,
    };
}

static void note_settings(struct draft *draft, const struct config *config)
{
    unsigned running = runtime_worker_count(draft->runtime), wanted = capacity_workers(config);
    for (size_t i = 0; i < config->warning_count; i++)
        notes_add(&draft->notes, LOG_WARN, "%s", config->warnings[i]);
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

void draft_build(struct draft *draft, struct config *config)
{
    if (draft->running && !draft->memberships) {
        error_format(&draft->error, "out of memory");
        return;
    }
    bool keeps_config = draft_keeps_config(draft, config);
    if (!keeps_config)
        note_settings(draft, config);
    notes_collect_warnings(&draft->notes);
    draft->generation =
        generation_build(draft->runtime, draft->running, config, draft->memberships, &draft->error);
    log_divert_warnings(NULL);
    if (draft->generation && compare_with_running(draft) && (keeps_config || open_sockets(draft)))
        return;
    variable_explain(slice_of(draft->error.message), &draft->error);
    discard_result(draft);
}

void draft_build_from_file(struct draft *draft, const char *path)
{
    struct config *config = reading_load(draft->reading, path, draft->config_options, &draft->error);
    if (config)
        draft_build(draft, config);
    config_release(config);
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
