#include "runtime/runtime.h"

struct runtime *runtime_new(unsigned workers)
{
    unsigned thread_count = workers + 1;
    struct runtime *runtime = aligned_calloc(sizeof *runtime + thread_count * sizeof runtime->threads[0]);
    if (!runtime)
        return NULL;
    runtime->started = clock_now();
    pthread_mutex_init(&runtime->lock, NULL);
    for (unsigned i = 0; i < thread_count; i++) {
        runtime->threads[i] = (struct runtime_thread){ .runtime = runtime, .loop = loop_new(i) };
        if (!runtime->threads[i].loop) {
            runtime_free(runtime);
            return NULL;
        }
        runtime->thread_count++;
    }
    return runtime;
}

void runtime_free(struct runtime *runtime)
{
    if (runtime->current)
        generation_release(runtime->current);
    /* Freeing a generation posts tasks to every loop, and those may post more. */
    for (bool has_more = true; has_more;) {
        has_more = false;
        for (unsigned i = 0; i < runtime->thread_count; i++)
            has_more |= loop_finish_tasks(runtime->threads[i].loop);
    }
    for (unsigned i = 0; i < runtime->thread_count; i++)
        loop_free(runtime->threads[i].loop);
    pthread_mutex_destroy(&runtime->lock);
    free(runtime);
}

void fleet_publish(struct runtime *runtime, struct generation *generation)
{
    pthread_mutex_lock(&runtime->lock);
    struct generation *previous = runtime->current;
    runtime->current = generation;
    runtime->current_serial = generation->serial;
    pthread_mutex_unlock(&runtime->lock);

    generation_review_loans(generation);
    runtime_wake_workers(runtime);
    runtime_wake_monitors(runtime);
    if (previous)
        generation_release(previous);
}

struct generation *fleet_hold_current(struct runtime *runtime)
{
    pthread_mutex_lock(&runtime->lock);
    struct generation *generation = runtime->current;
    generation->references++;
    pthread_mutex_unlock(&runtime->lock);
    return generation;
}

void runtime_wake_workers(struct runtime *runtime)
{
    for (unsigned i = MAIN_THREAD + 1; i < runtime->thread_count; i++) {
        if (runtime->threads[i].wakeup)
            loop_post(runtime->threads[i].loop, runtime->threads[i].wakeup);
    }
}

void runtime_wake_monitors(struct runtime *runtime)
{
    if (runtime->alarm)
        loop_post(runtime->threads[MAIN_THREAD].loop, runtime->alarm);
}

size_t runtime_memory(const struct runtime *runtime)
{
    size_t total = 0;
    for (unsigned i = 0; i < runtime->thread_count; i++)
        total += runtime->threads[i].memory;
    return total;
}
