#include "route/records.h"

#include "protocol/record.h"

static void handle(const struct route *route, struct request *request)
{
    if (!key_is_record(request->command->key))
        route_next(route, request);
    else if (verb_is_lookup(request->command->verb))
        request_miss(request);
    else
        request_answer(request, REPLY_CLIENT_ERROR, SLICE("CLIENT_ERROR key is reserved for chashd\r\n"));
}

/* Between resizes, a pool with one copy and no `coordinate` has no use for records, and so pays nothing. */
static bool applies(const struct pool *pool)
{
    bool is_resizing = pool->warmups.count > 0 || resize_is_under_way(&pool->resize);
    return pool->config->coordinate || (pool->config->sweep && (pool->layout->copies > 1 || is_resizing));
}

const struct stage RECORDS_STAGE = { .applies = applies, .handle = handle, .passes_most_reads = true };
