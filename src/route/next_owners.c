/*
 * A proxy whose clock is ahead may have moved the key already, and would go on serving the moved value. So
 * would one that places keys by an alternate.
 *
 * The delete must come after the write. Before it, that proxy could move the old value in between the two.
 */
#include "route/next_owners.h"

#include "link/subrequest.h"
#include "route/dispatch.h"
#include "topology/holders.h"

struct deletion {
    struct subrequest subrequest;
    struct backend *backend;
    struct slice key;
};

struct waiting_write {
    struct request request; /* goes on in the original's place */
    struct request *original;
    struct route route;
    struct backend *stand_in; /* unless an earlier stage has a place for it */
    struct outcome answer;    /* holds its bytes */
    struct fanout fanout;
    size_t count;
    struct deletion deletions[];
};

static size_t size_for(size_t deletions)
{
    return sizeof(struct waiting_write) + deletions * sizeof(struct deletion);
}

static void on_all_deleted(struct fanout *fanout)
{
    struct waiting_write *write = CONTAINER_OF(fanout, struct waiting_write, fanout);
    request_end(write->original, &write->answer);
    outcome_drop(&write->answer);
    heap_free(write, size_for(write->count));
}

/* A delete that fails has journaled the key. One that is refused has not. */
static void on_deleted(struct subrequest *subrequest, const struct outcome *outcome)
{
    const struct deletion *deletion = CONTAINER_OF(subrequest, struct deletion, subrequest);
    if (reply_is_error(outcome->reply.kind))
        backend_journal_key(deletion->backend, deletion->key);
}

/* A next owner that has just taken the write as a stand-in keeps it. */
static void on_written(struct request *request, const struct outcome *outcome)
{
    struct waiting_write *write = CONTAINER_OF(request, struct waiting_write, request);
    outcome_keep(&write->answer, outcome);
    fanout_open(&write->fanout, on_all_deleted);
    for (size_t i = 0; i < write->count; i++) {
        struct deletion *deletion = &write->deletions[i];
        if (deletion->backend == *write->route.stand_in_used)
            continue;
        compose_delete(&deletion->subrequest.command, deletion->key);
        deletion->subrequest.command.isolation = request->command->isolation;
        dispatch_to(&write->route, deletion->backend,
                    subrequest_prepare_in(&write->fanout, &deletion->subrequest, on_deleted));
    }
    fanout_close(&write->fanout);
}

static void handle(const struct route *route, struct request *request)
{
    const struct command *command = request->command;
    struct holders next;
    next.count = 0;
    if (command->writes)
        holders_find_next(&next, route->pool, command->key);
    if (next.count == 0) {
        route_next(route, request);
        return;
    }
    struct waiting_write *write = heap_alloc(size_for(next.count));
    if (!write) {
        dispatch_fail_no_memory(route->pool, request);
        return;
    }
    *write = (struct waiting_write){
        { .command = command, .on_end = on_written }, request, *route, .count = next.count
    };
    for (size_t i = 0; i < next.count; i++)
        write->deletions[i] = (struct deletion){ .backend = next.at[i], .key = command->key };
    if (!route->stand_in_used)
        write->route.stand_in_used = &write->stand_in;
    struct route rest = write->route;
    route_next(&rest, &write->request);
}

const struct stage NEXT_OWNERS_STAGE = { .applies = pool_has_next_owners,
                                         .handle = handle,
                                         .passes_most_reads = true };
