#include "report/fleet_stats.h"

#include "link/link.h"
#include "protocol/compose.h"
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

struct question {
    struct request request;
    struct survey *survey;
};

struct survey {
    struct request *client_request;
    struct command command;
    size_t backends, answered, unfinished;
    uint64_t sums[COUNT_OF(SUMMED)];
    bool is_known[COUNT_OF(SUMMED)];
    struct question questions[];
};

static void add_line(struct survey *survey, struct slice line)
{
    uint64_t value;
    word_next(&line); /* STAT */
    struct slice name = word_next(&line);
    for (size_t i = 0; i < COUNT_OF(SUMMED); i++) {
        if (slice_equals(name, slice_of(SUMMED[i])) && word_to_uint64(word_next(&line), &value)) {
            survey->sums[i] += value;
            survey->is_known[i] = true;
        }
    }
}

static void add_answer(struct survey *survey, struct slice lines)
{
    survey->answered++;
    for (const char *end; (end = memmem(lines.data, lines.size, "\r\n", 2));) {
        add_line(survey, slice_between(lines.data, end));
        lines = slice_between(end + 2, slice_end(lines));
    }
}

static void finish_one(struct survey *survey)
{
    if (--survey->unfinished)
        return;
    struct text text = { 0 };
    stat_add_number(&text, NULL, "backends", survey->backends);
    stat_add_number(&text, NULL, "backends_answered", survey->answered);
    for (size_t i = 0; i < COUNT_OF(SUMMED); i++) {
        if (survey->is_known[i])
            stat_add_number(&text, NULL, SUMMED[i], survey->sums[i]);
    }
    stat_lines_send(&text, survey->client_request);
    command_drop(&survey->command);
    free(survey);
}

static void on_answer(struct request *request, const struct outcome *outcome)
{
    struct survey *survey = CONTAINER_OF(request, struct question, request)->survey;
    if (outcome->reply.kind == REPLY_STATS)
        add_answer(survey, outcome->reply.bytes.slice);
    finish_one(survey);
}

void fleet_stats_answer(struct loop *loop, const struct pool *pool, struct request *request)
{
    const struct layout *layout = pool->layout;
    struct survey *survey = calloc(1, sizeof *survey + layout->count * sizeof survey->questions[0]);
    if (!survey) {
        request_fail(request, FAILURE_RESOURCES);
        return;
    }
    survey->client_request = request;
    survey->backends = layout->count;
    survey->unfinished = 1; /* this function, since a question may end before link_send returns */
    compose_stats(&survey->command);
    for (size_t i = 0; i < layout->count; i++) {
        if (!backend_is_up(layout->backends[i]))
            continue;
        survey->questions[i] =
            (struct question){ { .command = &survey->command, .on_end = on_answer }, survey };
        survey->unfinished++;
        link_send(loop, layout->backends[i], 0, &survey->questions[i].request);
    }
    finish_one(survey);
}
