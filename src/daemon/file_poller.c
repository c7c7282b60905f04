#include "daemon/file_poller.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* With QUIET_POLLS, a reload begins 1 to 1.25 seconds after the last write. */
static const micros POLL_INTERVAL = 250 * MILLISECOND;

struct file_poller {
    struct file_set *set;
    pthread_mutex_t lock; /* for the rest; never held while a file is looked at */
    pthread_cond_t stopped;
    bool is_stopped; /* the loop, the task and the log may then be gone */
    const char *forced_by;
    struct loop *loop;
    struct file_change *change;
};

static void destroy(struct file_poller *poller)
{
    pthread_cond_destroy(&poller->stopped);
    pthread_mutex_destroy(&poller->lock);
    free(poller);
}

static bool post_if_due(struct file_poller *poller)
{
    char changes[2 * KB];
    if (!file_set_is_settled(poller->set))
        return false;
    bool has_changed = file_set_describe_changes(poller->set, changes, sizeof changes);
    if (!has_changed && !poller->forced_by)
        return false;
    log_info("watch: reloading, since %s", has_changed ? changes : poller->forced_by);
    poller->change->content = poller->set->files[0].seen.content;
    loop_post(poller->loop, &poller->change->task);
    return true;
}

/* Called with the lock held, which it gives up meanwhile. Returns whether to go on. */
static bool poll_once(struct file_poller *poller)
{
    struct error fault;
    pthread_mutex_unlock(&poller->lock);
    bool ok = file_set_poll(poller->set, &fault);
    pthread_mutex_lock(&poller->lock);
    if (poller->is_stopped)
        return false;
    if (!ok)
        log_warn("watch: %s; what was loaded stays in use", fault.message);
    return !post_if_due(poller);
}

static void wait_for_next_poll(struct file_poller *poller)
{
    struct timeval end = clock_timeval(clock_now() + POLL_INTERVAL);
    struct timespec deadline = { end.tv_sec, end.tv_usec * 1000 };
    while (!poller->is_stopped && pthread_cond_timedwait(&poller->stopped, &poller->lock, &deadline) == 0)
        continue;
}

static void *run(void *argument)
{
    struct file_poller *poller = argument;
    pthread_setname_np(pthread_self(), "chashd-watch");
    pthread_mutex_lock(&poller->lock);
    while (!poller->is_stopped && poll_once(poller))
        wait_for_next_poll(poller);
    while (!poller->is_stopped)
        pthread_cond_wait(&poller->stopped, &poller->lock);
    pthread_mutex_unlock(&poller->lock);
    file_set_free(poller->set);
    destroy(poller);
    return NULL;
}

struct file_poller *file_poller_start(struct file_set *set, struct loop *loop, struct file_change *change)
{
    struct file_poller *poller = malloc(sizeof *poller);
    if (!poller)
        return NULL;
    *poller = (struct file_poller){ .set = set, .loop = loop, .change = change };
    pthread_mutex_init(&poller->lock, NULL);
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&poller->stopped, &monotonic);
    pthread_condattr_destroy(&monotonic);

    pthread_t thread;
    int cause = pthread_create(&thread, NULL, run, poller);
    if (cause != 0) {
        destroy(poller);
        errno = cause;
        return NULL;
    }
    pthread_detach(thread);
    return poller;
}

void file_poller_force(struct file_poller *poller, const char *reason)
{
    pthread_mutex_lock(&poller->lock);
    poller->forced_by = reason;
    pthread_mutex_unlock(&poller->lock);
}

void file_poller_stop(struct file_poller *poller)
{
    if (!poller)
        return;
    pthread_mutex_lock(&poller->lock);
    poller->is_stopped = true;
    loop_cancel_posted(poller->loop, &poller->change->task);
    pthread_cond_signal(&poller->stopped);
    pthread_mutex_unlock(&poller->lock);
}
