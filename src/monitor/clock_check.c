#include "monitor/clock_check.h"

#include <inttypes.h>

#include "link/link.h"
#include "protocol/words.h"

/* Well under the minute that a resize can bear, and well over what a server's whole seconds account for. */
enum { SECONDS_APART_MAX = 10 };

static const micros INTERVAL = MINUTE;

static void on_stats(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct clock_check *check = CONTAINER_OF(subrequest, struct clock_check, subrequest);
    uint64_t theirs = outcome->reply.kind == REPLY_STATS
                          ? stats_find_number(outcome->reply.bytes.slice, SLICE("STAT time "))
                          : 0;
    check->is_under_way = false;
    if (outcome->failure || clock_now() - check->sent_at > SECOND)
        return;
    check->due_at = clock_now() + INTERVAL;
    int64_t ahead = theirs && theirs <= UINT32_MAX ? (int64_t)theirs - clock_wall() / SECOND : 0;
    bool is_apart = imaxabs(ahead) > SECONDS_APART_MAX;
    if (is_apart && !check->has_warned)
        backend_log(
            check->backend, LOG_WARN,
            "says that it is %jd s %s; if this host's clock differs from another proxy's by a minute, "
            "the resize can serve old values",
            imaxabs(ahead), ahead > 0 ? "later" : "earlier");
    check->has_warned = is_apart;
}

void clock_check_send_if_due(struct clock_check *check, struct loop *loop)
{
    if (!check->backend->checks_clock)
        check->due_at = 0;
    if (!check->backend->checks_clock || check->is_under_way || clock_now() < check->due_at ||
        !backend_is_up(check->backend))
        return;
    check->is_under_way = true;
    check->sent_at = clock_now();
    compose_stats(&check->subrequest.command, SLICE(""));
    link_send(loop, check->backend, 0, subrequest_prepare(&check->subrequest, on_stats));
}
