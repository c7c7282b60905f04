#include "fleet/fleet.h"

struct fleet *fleet_new(unsigned workers)
{
    unsigned thread_count = workers + 1;
    struct fleet *fleet = aligned_calloc(sizeof *fleet + thread_count * sizeof fleet->threads[0]);
    if (!fleet)
        return NULL;
    fleet->started = clock_now();
    pthread_mutex_init(&fleet->lock, NULL);
    for (unsigned i = 0; i < thread_count; i++) {
        fleet->threads[i] = (struct fleet_thread){ .fleet = fleet, .loop = loop_new(i) };
        if (!fleet->threads[i].loop) {
            fleet_free(fleet);
            return NULL;
        }
        fleet->thread_count++;
    }
    return fleet;
}

void fleet_free(struct fleet *fleet)
{
    if (fleet->current)
        generation_release(fleet->current);
    /* Freeing a generation posts tasks to every loop, and those may post more. */
    for (bool has_more = true; has_more;) {
        has_more = false;
        for (unsigned i = 0; i < fleet->thread_count; i++)
            has_more |= loop_finish_tasks(fleet->threads[i].loop);
    }
    for (unsigned i = 0; i < fleet->thread_count; i++)
        loop_free(fleet->threads[i].loop);
    pthread_mutex_destroy(&fleet->lock);
    free(fleet);
}

void fleet_publish(struct fleet *fleet, struct generation *generation)
{
    pthread_mutex_lock(&fleet->lock);
    struct generation *previous = fleet->current;
    fleet->current = generation;
    fleet->current_serial = generation->serial;
    pthread_mutex_unlock(&fleet->lock);

    generation_review_loans(generation);
    fleet_tell_workers(fleet);
    fleet_raise_alarm(fleet);
    if (previous)
        generation_release(previous);
}

struct generation *fleet_hold_current(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    struct generation *generation = fleet->current;
    generation->references++;
    pthread_mutex_unlock(&fleet->lock);
    return generation;
}

void fleet_tell_workers(struct fleet *fleet)
{
    for (unsigned i = MAIN_THREAD + 1; i < fleet->thread_count; i++) {
        if (fleet->threads[i].news)
            loop_post(fleet->threads[i].loop, fleet->threads[i].news);
    }
}

void fleet_raise_alarm(struct fleet *fleet)
{
    if (fleet->alarm)
        loop_post(fleet->threads[MAIN_THREAD].loop, fleet->alarm);
}

size_t fleet_memory(const struct fleet *fleet)
{
    size_t total = 0;
    for (unsigned i = 0; i < fleet->thread_count; i++)
        total += fleet->threads[i].memory;
    return total;
}
