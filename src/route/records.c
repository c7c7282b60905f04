#include "route/records.h"

#include "protocol/record.h"

#define REFUSAL_LINE "CLIENT_ERROR key is reserved for chashd\r\n"

static const struct outcome REFUSAL = { .reply = { REPLY_CLIENT_ERROR,
                                                   .bytes.slice = { REFUSAL_LINE, sizeof REFUSAL_LINE - 1 },
                                                   .line_size = sizeof REFUSAL_LINE - 1 } };

static void handle(const struct route *route, struct request *request)
{
    if (!key_is_record(request->command->key))
        route_next(route, request);
    else if (verb_is_lookup(request->command->verb))
        request_miss(request);
    else
        request_end(request, &REFUSAL);
}

/* Between resizes, a pool with one copy has no record, and so keeps its direct chain. */
static bool applies(const struct pool *pool)
{
    return pool->config->sweep && (pool->layout->copies > 1 || pool->warmups.count > 0);
}

const struct stage RECORDS_STAGE = { .applies = applies, .handle = handle };
