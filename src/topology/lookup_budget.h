/*
 * Flow control for all of a pool's clients on one worker. Each client's window limits what it asks for, but
 * the links are shared: if hundreds asked for large values at once, every other request would wait behind
 * gigabytes. So there are two limits on all their lookups under way:
 *
 * - Together they may be expected to bring LOOKUP_BYTES_MAX, at the size of recent replies.
 * - That size is known only once replies come. So in each period their number may pass its recent peak only
 *   by a step, which holds back a sudden burst and no steady load.
 *
 * A client that has no lookup under way, and is reading its replies, may always start one, so none starves.
 */
#pragma once

#include "base/assert.h"
#include "base/clock.h"
#include "base/macros.h"

enum { LOOKUP_STEP = 256, LOOKUP_MEAN_WEIGHT = 32 };

#define LOOKUP_BYTES_MAX (32 * MB)

static const micros LOOKUP_PERIOD = 20 * MILLISECOND;

/*
 * Longer than any round trip, or a steady load on a distant backend would look like one burst after another.
 */
static const micros LOOKUP_PEAK_MEMORY = SECOND;

/* Start it as { 0 }. */
struct lookup_budget {
    size_t under_way;
    size_t ceiling;  /* for this period */
    size_t size_sum; /* a moving average of replies' sizes, times LOOKUP_MEAN_WEIGHT */
    micros period_end;

    size_t peak;         /* in the span of LOOKUP_PEAK_MEMORY that ends at `peak_end` */
    size_t earlier_peak; /* in the span before that */
    micros peak_end;
};

static inline void lookup_budget_start_period(struct lookup_budget *budget, micros now)
{
    if (now >= budget->peak_end) {
        budget->earlier_peak = now < budget->peak_end + LOOKUP_PEAK_MEMORY ? budget->peak : 0;
        budget->peak = budget->under_way;
        budget->peak_end = now + LOOKUP_PEAK_MEMORY;
    }
    budget->ceiling = MAX(budget->peak, budget->earlier_peak) + LOOKUP_STEP;
    budget->period_end = now + LOOKUP_PERIOD;
}

static inline bool lookup_budget_has_room(struct lookup_budget *budget, micros now)
{
    if (now >= budget->period_end)
        lookup_budget_start_period(budget, now);
    return budget->under_way < budget->ceiling &&
           budget->under_way * (budget->size_sum / LOOKUP_MEAN_WEIGHT) < LOOKUP_BYTES_MAX;
}

static inline void lookup_budget_take(struct lookup_budget *budget, size_t count)
{
    budget->under_way += count;
    budget->peak = MAX(budget->peak, budget->under_way);
}

static inline void lookup_budget_note_reply(struct lookup_budget *budget, size_t reply_size)
{
    budget->under_way--;
    budget->size_sum += reply_size - budget->size_sum / LOOKUP_MEAN_WEIGHT;
}
