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

static void *build(void *argument)
{
    struct reloader *reloader = argument;
    if (reloader->reads_file)
        draft_build_from_file(&reloader->draft, reloader->path);
    else
        draft_build(&reloader->draft, reloader->draft.running->config);
    loop_post(runtime_main_loop(reloader->draft.runtime), &reloader->on_built);
    return NULL;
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

/* After a failure, discovery asks again at its next lookup. */
static void end_build(struct reloader *reloader)
{
    if (reloader->reads_file)
        apply_or_refuse(reloader);
    else if (!serving_apply(reloader->serving, &reloader->draft))
        log_limited(LOG_ERROR, "cannot apply a change in DNS: %s", reloader->draft.error.message);
}

static void begin_build(struct reloader *reloader, bool reads_file)
{
    reloader->reads_file = reads_file;
    serving_begin_draft(reloader->serving, &reloader->draft);
    if (reads_file)
        reloader->draft.reading = watch_begin_reload(&reloader->watch);
    int cause = pthread_create(&reloader->thread, NULL, build, reloader);
    reloader->is_building = cause == 0;
    reloader->began = clock_now();
    if (reloader->is_building)
        return;
    error_format(&reloader->draft.error, "cannot start a thread: %s", strerror(cause));
    end_build(reloader);
    draft_destroy(&reloader->draft);
}

static void begin(struct reloader *reloader)
{
    process_notify("RELOADING=1");
    reload_callers_gather(&reloader->callers);
    begin_build(reloader, true);
}

/* If a build is under way, publishing its result asks again. */
static void on_new_members(struct task *task)
{
    struct reloader *reloader = CONTAINER_OF(task, struct reloader, on_new_members);
    if (!reloader->is_building && !reloader->is_stopping &&
        discoveries_are_pending(&reloader->serving->discoveries))
        begin_build(reloader, false);
}

static void on_built(struct task *task)
{
    struct reloader *reloader = CONTAINER_OF(task, struct reloader, on_built);
    pthread_join(reloader->thread, NULL);
    reloader->is_building = false;
    if (!reloader->is_stopping)
        end_build(reloader);
    draft_destroy(&reloader->draft);
    if (reloader->is_wanted_again) {
        reloader->is_wanted_again = false;
        reloader_request(reloader);
    }
}

static void on_files_changed(struct watch *watch)
{
    reloader_request(CONTAINER_OF(watch, struct reloader, watch));
}

void reloader_start(struct reloader *reloader, struct serving *serving)
{
    struct error error;
    *reloader = (struct reloader){ serving, serving->options->config_path, .on_built.run = on_built,
                                   .on_new_members.run = on_new_members };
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
    else if (!reloader->is_wanted_again && reloader->reads_file)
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
    } else if (reloader->is_building) {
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

bool reloader_join(struct reloader *reloader)
{
    reload_callers_close(&reloader->callers);
    if (!reloader->is_building)
        return true;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    struct timeval end = clock_timeval(now.tv_sec * SECOND + now.tv_nsec / 1000 + JOIN_TIME);
    if (pthread_timedjoin_np(reloader->thread, NULL, &(struct timespec){ end.tv_sec, end.tv_usec * 1000 }) !=
        0) {
        pthread_detach(reloader->thread);
        return false;
    }
    loop_cancel_posted(runtime_main_loop(reloader->draft.runtime), &reloader->on_built);
    draft_destroy(&reloader->draft);
    return true;
}
