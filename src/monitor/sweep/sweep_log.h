/* What the log says of a pool's sweep as a whole. */
#pragma once

#include "topology/pool.h"

struct sweep_totals {
    uint64_t listed, moved, deleted, filled;
};

/* Start it as { 0 }, and reset it so between sweeps. */
struct sweep_log {
    micros began;
    struct sweep_totals at_start;
    bool has_warned_of_deadline;
};

/* A sweep that starts again goes on counting. */
void sweep_log_start(struct sweep_log *log, const struct pool *pool);

/* Warns, once, if a resize's keys are no longer moved. */
void sweep_log_deadline(struct sweep_log *log, const struct pool *pool);

/* `given_up` is the number of backends that it left out. A refill that found nothing to do gets no line. */
void sweep_log_end(const struct sweep_log *log, const struct pool *pool, size_t given_up);
