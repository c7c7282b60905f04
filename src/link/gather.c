/*
 * Decides whether a link's next batch waits for the one in flight, and whether the loop pauses meanwhile.
 * Both trade a little latency for fewer system calls and wake-ups, here and in memcached.
 */
#include "link/private.h"

#define GATHER_MAX (64 * KB)

/* Waiting for the batch in flight costs up to one round trip, so it is done only where one is this short. */
static const micros SHORT_ROUND_TRIP = 200;
static const micros GATHER_PERIOD = 5 * SECOND;

static const micros PAUSE_LEAST = 100, PAUSE_MOST = 200;
enum { LATENCY_PER_PAUSE = 4, PAUSE_LEAST_REQUESTS = 16, LATENCY_WEIGHT = 16 };

void link_note_first_reply(struct link *link, micros now)
{
    struct gathering *gathering = &link->gathering;
    if (!gathering->batch_sent_at)
        return;
    if (now - gathering->batch_sent_at < SHORT_ROUND_TRIP)
        gathering->until = now + GATHER_PERIOD;
    gathering->batch_sent_at = 0;

    const struct request *first = link->queue.first;
    if (!first || request_is_internal(first))
        return;
    /* It is capped, so that one stall does not bring a run of pauses. */
    micros latency = MIN(now - first->queued_at, PAUSE_MOST * LATENCY_PER_PAUSE * 2);
    gathering->usual_latency += (latency - gathering->usual_latency) / LATENCY_WEIGHT;
}

bool link_should_gather(struct link *link)
{
    return loop_now(link->loop) < link->gathering.until && link->stream.output.size < GATHER_MAX;
}

/*
 * A wake-up costs as much CPU as tens of pipelined requests, and one that only gathers could as well have
 * come later. But a pause can leave the backend idle, so it is asked for only where requests queue for much
 * longer anyway.
 */
void link_ask_for_pause(struct link *link)
{
    micros length = MIN(link->gathering.usual_latency / LATENCY_PER_PAUSE, PAUSE_MOST);
    if (length >= PAUSE_LEAST && link->in_flight + link->gathered >= PAUSE_LEAST_REQUESTS)
        loop_ask_for_pause(link->loop, length);
}
