/* Hands a client's request that has no key, and so passes no route stages, to whoever answers it. */
#include "proxy/private.h"
#include "report/stats.h"
#include "route/flush.h"

void keyless_start(struct client *client, struct request *request)
{
    bool is_flush = request->command->verb == VERB_FLUSH_ALL;
    if (is_flush && client->is_traced)
        tracing_send(client, VERB_FLUSH_ALL, request);
    else if (is_flush)
        flush_send(client->ref, client->pool, &client->address, request);
    else if (slice_equals(request->command->key, SLICE("conns")))
        conns_answer(client, request);
    else
        stats_answer(client->ref, client->pool, request);
}
