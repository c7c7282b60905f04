#include "runtime/runtime.h"

struct runtime *runtime_new(unsigned workers)
{
    unsigned thread_count = FIRST_WORKER + workers;
    struct runtime *runtime = aligned_calloc(sizeof *runtime + thread_count * sizeof runtime->threads[0]);
    if (!runtime)
        return NULL;
    runtime->started = clock_now();
    for (unsigned i = 0; i < thread_count; i++) {
        runtime->threads[i].loop = loop_new(i);
        if (!runtime->threads[i].loop) {
            runtime_free(runtime);
            return NULL;
        }
        runtime->thread_count++;
    }
    return runtime;
}

void runtime_finish_tasks(struct runtime *runtime)
{
    /* A task that frees something can post tasks to other loops, and those may post more. */
    for (bool has_more = true; has_more;) {
        has_more = false;
        for (unsigned i = 0; i < runtime->thread_count; i++)
            has_more |= loop_finish_tasks(runtime->threads[i].loop);
    }
}

void runtime_free(struct runtime *runtime)
{
    runtime_finish_tasks(runtime);
    for (unsigned i = 0; i < runtime->thread_count; i++)
        loop_free(runtime->threads[i].loop);
    free(runtime);
}

void runtime_wake(struct runtime *runtime, unsigned thread)
{
    if (runtime->threads[thread].wakeup)
        loop_post(runtime->threads[thread].loop, runtime->threads[thread].wakeup);
}

void runtime_wake_routing_threads(struct runtime *runtime)
{
    for (unsigned i = FIRST_ROUTING_THREAD; i < runtime->thread_count; i++)
        runtime_wake(runtime, i);
}

size_t runtime_memory(const struct runtime *runtime)
{
    size_t total = 0;
    for (unsigned i = 0; i < runtime->thread_count; i++)
        total += runtime->threads[i].memory;
    return total;
}
