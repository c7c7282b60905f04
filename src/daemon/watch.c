#include "daemon/watch.h"

#include <errno.h>
#include <stdio.h>

static const micros CHECK_INTERVAL = 250 * MILLISECOND;

static struct loop *loop_of(const struct watch *watch)
{
    return runtime_main_loop(watch->topology->runtime);
}

static void on_settled(struct task *task)
{
    struct watch *watch = CONTAINER_OF(task, struct watch, change.task);
    watch->has_asked = true;
    watch->on_change(watch);
}

/* With no record of what the last reload read, the file counts as changed. */
static void start_poller(struct watch *watch)
{
    struct file_set **files = &watch->reading.files;
    if (!*files)
        *files = file_set_new(watch->path, NULL);
    watch->poller = *files ? file_poller_start(*files, loop_of(watch), &watch->change) : NULL;
    if (watch->poller)
        *files = NULL;
    else
        log_limited(LOG_WARN, "watch: cannot start yet: %s", strerror(errno));
}

static bool refuses(const struct watch *watch, const char *name, const struct resize *next)
{
    struct error unused;
    const struct pool *running = generation_find_pool(watch->topology->current, name);
    return running && !resize_may_follow(&running->resize, next, &unused);
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct watch *watch = argument;
    if (!watch->poller)
        start_poller(watch);
    /* The pool is asked, not the clock, since its last phase may end late. */
    if (!watch->poller ||
        (*watch->resizing_pool && refuses(watch, watch->resizing_pool, &(struct resize){ 0 })))
        return;
    if (*watch->resizing_pool)
        file_poller_force(watch->poller, "the resize is done");
    event_del(watch->timer);
}

bool watch_start(struct watch *watch, struct topology *topology, const char *path, struct config *config,
                 struct error *error)
{
    watch->topology = topology;
    watch->path = path;
    watch->is_loading = true;
    watch->change.task.run = on_settled;
    watch->timer = event_new(loop_of(watch)->base, -1, EV_PERSIST, on_timer, watch);
    return watch->timer ? reading_record(&watch->reading, path, config, error) : FAIL(error, "out of memory");
}

void watch_pause(struct watch *watch)
{
    file_poller_stop(watch->poller);
    watch->poller = NULL;
    *watch->resizing_pool = '\0';
    if (watch->timer)
        event_del(watch->timer);
}

static void forget_files(struct watch *watch)
{
    file_set_free(watch->reading.files);
    watch->reading.files = NULL;
}

struct reading *watch_begin_reload(struct watch *watch)
{
    watch_pause(watch);
    forget_files(watch);
    watch->reading = (struct reading){ watch->is_on, watch->has_asked, watch->change.content, NULL };
    watch->has_asked = false;
    watch->is_loading = true;
    return &watch->reading;
}

/* Nobody will send a second signal, so the watch has to come back to a reload that only came too soon. */
static void note_resize(struct watch *watch, struct draft *draft)
{
    for (size_t i = 0; draft->generation && i < draft->generation->config->pool_count; i++) {
        const struct pool *pool = &draft->generation->pools[i];
        if (refuses(watch, pool->config->name, &pool->resize)) {
            struct error refusal = draft->error;
            error_format(&draft->error, "%s; watch will try again then", refusal.message);
            snprintf(watch->resizing_pool, sizeof watch->resizing_pool, "%s", pool->config->name);
            return;
        }
    }
}

static void follow_setting(struct watch *watch)
{
    bool was_on = watch->is_on;
    watch->is_on = watch->topology->current->config->watch;
    if (watch->is_on && !was_on)
        log_info("watch: following %s and the files that it names", watch->path);
    else if (was_on && !watch->is_on)
        log_info("watch: off, so only a signal reloads from now on");
}

void watch_end_reload(struct watch *watch, struct draft *draft, bool is_applied)
{
    if (!watch->is_loading)
        return;
    watch->is_loading = false;
    if (is_applied)
        follow_setting(watch);
    if (!watch->is_on) {
        forget_files(watch);
        return;
    }
    if (!is_applied)
        note_resize(watch, draft);
    if (!is_applied && watch->reading.files)
        file_set_mark_reported(watch->reading.files);
    start_poller(watch);
    if ((!watch->poller || *watch->resizing_pool) && !timer_start(watch->timer, CHECK_INTERVAL))
        log_error("watch: out of memory, so the next reload needs a signal");
}

void watch_destroy(struct watch *watch)
{
    watch_pause(watch);
    forget_files(watch);
    if (watch->timer)
        event_free(watch->timer);
}
