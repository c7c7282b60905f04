#include "report/fleet_stats.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "protocol/words.h"
#include "report/stat_lines.h"

/* The fields whose sum means something. Those of one process, such as pid, uptime and version, have none. */
static const char *const SUMMED[] = {
    "max_connections",
    "curr_connections",
    "total_connections",
    "rejected_connections",
    "listen_disabled_num",
    "cmd_get",
    "cmd_set",
    "cmd_flush",
    "cmd_touch",
    "cmd_meta",
    "get_hits",
    "get_misses",
    "get_expired",
    "get_flushed",
    "delete_misses",
    "delete_hits",
    "incr_misses",
    "incr_hits",
    "decr_misses",
    "decr_hits",
    "cas_misses",
    "cas_hits",
    "cas_badval",
    "touch_hits",
    "touch_misses",
    "store_too_large",
    "store_no_memory",
    "bytes_read",
    "bytes_written",
    "limit_maxbytes",
    "threads",
    "conn_yields",
    "hash_bytes",
    "malloc_fails",
    "bytes",
    "curr_items",
    "total_items",
    "expired_unfetched",
    "evicted_unfetched",
    "evicted_active",
    "evictions",
    "reclaimed",
    "crawler_reclaimed",
    "direct_reclaims",
    "slabs_moved",
};

struct query {
    struct subrequest subrequest;
    struct totals *totals;
};

struct totals {
    struct request *original;
    struct fanout fanout;
    size_t backends, answered;
    uint64_t sums[COUNT_OF(SUMMED)];
    bool is_known[COUNT_OF(SUMMED)];
    struct query queries[];
};

static void add_line(struct totals *totals, struct slice line)
{
    uint64_t value;
    word_next(&line); /* STAT */
    struct slice name = word_next(&line);
    for (size_t i = 0; i < COUNT_OF(SUMMED); i++) {
        if (slice_equals(name, slice_of(SUMMED[i])) && word_to_uint64(word_next(&line), &value)) {
            totals->sums[i] += value;
            totals->is_known[i] = true;
        }
    }
}

static void add_answer(struct totals *totals, struct slice lines)
{
    totals->answered++;
    for (const char *end; (end = memmem(lines.data, lines.size, "\r\n", 2));) {
        add_line(totals, slice_between(lines.data, end));
        lines = slice_between(end + 2, slice_end(lines));
    }
}

static void on_all_ended(struct fanout *fanout)
{
    struct totals *totals = CONTAINER_OF(fanout, struct totals, fanout);
    struct text text = { 0 };
    stat_add_number(&text, NULL, "backends", totals->backends);
    stat_add_number(&text, NULL, "backends_answered", totals->answered);
    for (size_t i = 0; i < COUNT_OF(SUMMED); i++) {
        if (totals->is_known[i])
            stat_add_number(&text, NULL, SUMMED[i], totals->sums[i]);
    }
    stat_lines_send(&text, totals->original);
    free(totals);
}

static void on_answer(struct subrequest *subrequest, const struct outcome *outcome)
{
    if (outcome->reply.kind == REPLY_STATS)
        add_answer(CONTAINER_OF(subrequest, struct query, subrequest)->totals, outcome->reply.bytes.slice);
}

void fleet_stats_answer(struct loop *loop, const struct pool *pool, struct request *request)
{
    const struct layout *layout = pool->layout;
    struct totals *totals = calloc(1, sizeof *totals + layout->count * sizeof totals->queries[0]);
    if (!totals) {
        request_fail(request, FAILURE_RESOURCES);
        return;
    }
    totals->original = request;
    totals->backends = layout->count;
    struct command stats;
    compose_stats(&stats);
    fanout_open(&totals->fanout, on_all_ended);
    for (size_t i = 0; i < layout->count; i++) {
        struct query *query = &totals->queries[i];
        if (!backend_is_up(layout->backends[i]))
            continue;
        query->totals = totals;
        subrequest_copy_command(&query->subrequest, &stats);
        link_send(loop, layout->backends[i], 0,
                  subrequest_prepare_in(&totals->fanout, &query->subrequest, on_answer));
    }
    command_drop(&stats);
    fanout_close(&totals->fanout);
}
