#include "daemon/reloader.h"

#include <stdio.h>

#include "daemon/process.h"

static const micros JOIN_TIME = 200 * MILLISECOND;
static const micros LONG_BUILD = 10 * SECOND;

static const char STOPPING[] = "chashd is stopping";

static struct runtime *runtime_of(const struct reloader *reloader)
{
    return reloader->serving->topology->runtime;
}

static void *load(void *argument)
{
    struct reloader *reloader = argument;
    struct config *config = reading_load(reloader->reading, reloader->path,
                                         reloader->serving->options->config_options, &reloader->loaded.error);
    if (config)
        loaded_read(&reloader->loaded, runtime_of(reloader), config);
    config_release(config);
    loop_post(runtime_main_loop(runtime_of(reloader)), &reloader->loading.on_end);
    return NULL;
}

static void *build(void *argument)
{
    struct reloader *reloader = argument;
    draft_build(&reloader->draft, reloader->builds_reload ? &reloader->loaded : NULL);
    loop_post(runtime_main_loop(runtime_of(reloader)), &reloader->building.on_end);
    return NULL;
}

/* If there can be no thread, the step ends with `error`. */
static void start_step(struct reloader *reloader, struct reload_step *step, void *(*run)(void *argument),
                       struct error *error)
{
    step->is_running = true;
    int cause = pthread_create(&step->thread, NULL, run, reloader);
    step->has_thread = cause == 0;
    if (step->has_thread)
        return;
    error_format(error, "cannot start a thread: %s", strerror(cause));
    loop_post(runtime_main_loop(runtime_of(reloader)), &step->on_end);
}

static void end_step(struct reload_step *step)
{
    if (step->has_thread)
        pthread_join(step->thread, NULL);
    step->is_running = step->has_thread = false;
}

static void apply_or_refuse(struct reloader *reloader)
{
    struct runtime *runtime = runtime_of(reloader);
    struct draft *draft = &reloader->draft;
    char message[2 * KB];
    bool is_applied = serving_apply(reloader->serving, draft);
    watch_end_reload(&reloader->watch, draft, is_applied);
    runtime->last_reload_failed = !is_applied;
    runtime->reload_failures += !is_applied;
    if (is_applied)
        snprintf(message, sizeof message, "reloaded %s, as generation %u", reloader->path,
                 reloader->serving->topology->current->number);
    else
        snprintf(message, sizeof message, "the reload failed, and nothing has changed: %s",
                 draft->error.message);
    log_write(is_applied ? LOG_INFO : LOG_ERROR, "%s", message);
    process_notify("READY=1");
    reload_callers_answer(&reloader->callers, is_applied ? RELOAD_APPLIED : RELOAD_REFUSED, message,
                          is_applied ? &draft->notes : NULL);
}

static void begin(struct reloader *reloader)
{
    process_notify("RELOADING=1");
    reload_callers_gather(&reloader->callers);
    reloader->is_reloading = true;
    reloader->began = clock_now();
    reloader->reading = watch_begin_reload(&reloader->watch);
    start_step(reloader, &reloader->loading, load, &reloader->loaded.error);
}

/* A reload's draft has the latest members too. */
static void build_if_due(struct reloader *reloader, bool may_retry_members)
{
    if (reloader->building.is_running || reloader->is_stopping)
        return;
    reloader->builds_reload = reloader->is_reloading && !reloader->loading.is_running;
    if (!reloader->builds_reload &&
        !(may_retry_members && discoveries_are_pending(&reloader->serving->discoveries)))
        return;
    serving_begin_draft(reloader->serving, &reloader->draft);
    start_step(reloader, &reloader->building, build, &reloader->draft.error);
}

static void on_new_members(struct task *task)
{
    build_if_due(CONTAINER_OF(task, struct reloader, on_new_members), true);
}

static void on_loaded(struct task *task)
{
    struct reloader *reloader = CONTAINER_OF(task, struct reloader, loading.on_end);
    end_step(&reloader->loading);
    build_if_due(reloader, true);
}

static void end_reload(struct reloader *reloader)
{
    if (!reloader->is_stopping)
        apply_or_refuse(reloader);
    loaded_destroy(&reloader->loaded);
    reloader->is_reloading = false;
}

/* New members that could not be applied wait for discovery's next lookup. */
static void on_built(struct task *task)
{
    struct reloader *reloader = CONTAINER_OF(task, struct reloader, building.on_end);
    end_step(&reloader->building);
    if (reloader->builds_reload)
        end_reload(reloader);
    else if (!reloader->is_stopping && !serving_apply(reloader->serving, &reloader->draft))
        log_limited(LOG_ERROR, "cannot apply a change in DNS: %s", reloader->draft.error.message);
    draft_destroy(&reloader->draft);
    if (reloader->is_wanted_again && !reloader->is_reloading) {
        reloader->is_wanted_again = false;
        reloader_request(reloader);
    }
    build_if_due(reloader, reloader->builds_reload);
}

static void on_files_changed(struct watch *watch)
{
    reloader_request(CONTAINER_OF(watch, struct reloader, watch));
}

void reloader_start(struct reloader *reloader, struct serving *serving)
{
    struct error error;
    *reloader = (struct reloader){ serving, serving->options->config_path, .loading.on_end.run = on_loaded,
                                   .building.on_end.run = on_built, .on_new_members.run = on_new_members };
    reloader->watch.on_change = on_files_changed;
    if (!reload_callers_listen(&reloader->callers, runtime_main_loop(runtime_of(reloader)), &error))
        log_warn("\"chashd reload\" will not learn the outcome of a reload: %s", error.message);
}

static void turn_callers_away(struct reloader *reloader, const char *reason)
{
    reload_callers_gather(&reloader->callers);
    reload_callers_answer(&reloader->callers, RELOAD_NO_OUTCOME, reason, NULL);
}

static void wait_for_build(struct reloader *reloader)
{
    micros age = clock_now() - reloader->began;
    if (age >= LONG_BUILD)
        log_warn("a reload has been under way for %d s, perhaps on a file that cannot be read; another will "
                 "follow it",
                 (int)(age / SECOND));
    else if (!reloader->is_wanted_again)
        log_info("a reload is under way; another will follow it");
    reloader->is_wanted_again = true;
}

void reloader_request(struct reloader *reloader)
{
    if (reloader->is_stopping) {
        turn_callers_away(reloader, STOPPING);
    } else if (!reloader->path) {
        log_info("SIGHUP: there is no file to reload");
        turn_callers_away(reloader, "there is no file to reload, since chashd was started with -l");
    } else if (reloader->is_reloading) {
        wait_for_build(reloader);
    } else {
        begin(reloader);
    }
}

void reloader_stop(struct reloader *reloader)
{
    reloader->is_stopping = true;
    watch_pause(&reloader->watch);
    turn_callers_away(reloader, STOPPING);
}

/* Returns false if its thread goes on. */
static bool join_step(struct reloader *reloader, struct reload_step *step)
{
    if (!step->is_running)
        return true;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    struct timeval end = clock_timeval(now.tv_sec * SECOND + now.tv_nsec / 1000 + JOIN_TIME);
    if (step->has_thread &&
        pthread_timedjoin_np(step->thread, NULL, &(struct timespec){ end.tv_sec, end.tv_usec * 1000 }) != 0) {
        pthread_detach(step->thread);
        return false;
    }
    loop_cancel_posted(runtime_main_loop(runtime_of(reloader)), &step->on_end);
    return true;
}

bool reloader_join(struct reloader *reloader)
{
    reload_callers_close(&reloader->callers);
    bool has_loaded = join_step(reloader, &reloader->loading);
    if (!join_step(reloader, &reloader->building) || !has_loaded)
        return false;
    draft_destroy(&reloader->draft);
    loaded_destroy(&reloader->loaded);
    return true;
}
