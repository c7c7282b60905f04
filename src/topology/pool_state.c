#include "topology/pool_state.h"

struct pool_state *pool_state_new(unsigned thread_count)
{
    struct pool_state *state = aligned_calloc(sizeof *state + thread_count * sizeof state->counters[0]);
    struct hot_sampler *samplers = state ? aligned_calloc(thread_count * sizeof *samplers) : NULL;
    struct pool_local *locals = samplers ? aligned_calloc(thread_count * sizeof *locals) : NULL;
    if (!locals) {
        free(samplers);
        free(state);
        return NULL;
    }
    state->references = 1;
    state->thread_count = thread_count;
    state->locals = locals;
    state->samplers = samplers;
    failover_keys_init(&state->failover_keys);
    pthread_mutex_init(&state->discovery.lock, NULL);
    for (unsigned i = 0; i < thread_count; i++)
        pthread_mutex_init(&locals[i].taps.lock, NULL);
    pthread_mutex_init(&state->fleet_carry.lock, NULL);
    return state;
}

struct pool_state *pool_state_hold(struct pool_state *state)
{
    state->references++;
    return state;
}

void pool_state_release(struct pool_state *state)
{
    if (!state || --state->references)
        return;
    failover_keys_destroy(&state->failover_keys);
    pthread_mutex_destroy(&state->discovery.lock);
    pthread_mutex_destroy(&state->fleet_carry.lock);
    layout_release(state->discovery.empty_layout);
    for (unsigned i = 0; i < state->thread_count; i++) {
        hot_sampler_destroy(&state->samplers[i]);
        pthread_mutex_destroy(&state->locals[i].taps.lock);
    }
    free(state->locals);
    free(state->samplers);
    free(state);
}
