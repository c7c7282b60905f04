#include "monitor/sweep/progress.h"

#include <math.h>

/* A sweep that runs is never shown as done. */
static const double MOST_DONE = 0.999;

void progress_add(struct progress *progress, const struct pass *pass)
{
    struct pass_progress own = pass_progress(pass);
    double rate = own.keys_per_second > 0 ? MIN(own.keys_per_second, progress->rate) : progress->rate;
    double seconds = (double)own.keys_left / rate;
    progress->passes[pass_status(pass)]++;
    progress->known += own.is_known;
    progress->unknown += !own.is_known;
    progress->keys_done += (double)own.keys_done;
    progress->keys_left += (double)own.keys_left;
    progress->seconds_in_all += seconds;
    progress->seconds_of_longest = MAX(progress->seconds_of_longest, seconds);
}

/* A server that has yet to tell its size is taken to be like the others. */
void progress_publish(const struct progress *progress, struct sweep_state *state)
{
    double keys_known = progress->keys_done + progress->keys_left;
    double keys_each = progress->known && progress->unknown ? keys_known / (double)progress->known : 0;
    double keys = keys_known + keys_each * (double)progress->unknown;
    double seconds_each = keys_each > 0 ? keys_each / progress->rate : 0;
    double seconds_in_all = progress->seconds_in_all + seconds_each * (double)progress->unknown;
    double seconds = MAX(MAX(progress->seconds_of_longest, seconds_each), seconds_in_all / PASSES_AT_ONCE);
    state->millionths_done = keys > 0 ? (uint64_t)(1e6 * MIN(progress->keys_done / keys, MOST_DONE)) : 0;
    state->seconds_left = (uint64_t)ceil(MIN(seconds, (double)UINT32_MAX));
    state->backends_left = progress_backends_left(progress);
    state->backends_waiting = progress->passes[PASS_WAITING];
}
