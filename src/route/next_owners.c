/*
 * A proxy whose clock is ahead may have moved the key already, and would go on serving the moved value.
 *
 * The delete must come after the write. Before it, that proxy could move the old value in between the two.
 */
#include "route/next_owners.h"

#include "link/subrequest.h"
#include "route/dispatch.h"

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
    struct owners next;
    struct outcome answer; /* holds its bytes */
    struct fanout fanout;
    struct deletion deletions[COPIES_MAX];
};

static void on_all_deleted(struct fanout *fanout)
{
    struct waiting_write *write = CONTAINER_OF(fanout, struct waiting_write, fanout);
    request_end(write->original, &write->answer);
    outcome_drop(&write->answer);
    heap_free(write, sizeof *write);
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
    for (size_t i = 0; i < write->next.count; i++) {
        struct deletion *deletion = &write->deletions[i];
        *deletion = (struct deletion){ .backend = write->next.at[i], .key = request->command->key };
        if (deletion->backend == *write->route.stand_in_used)
            continue;
        compose_delete(&deletion->subrequest.command, deletion->key);
        deletion->subrequest.command.isolation = request->command->isolation;
        dispatch_to(write->route.ref, write->route.pool, deletion->backend,
                    subrequest_prepare_in(&write->fanout, &deletion->subrequest, on_deleted));
    }
    fanout_close(&write->fanout);
}

static void handle(const struct route *route, struct request *request)
{
    const struct command *command = request->command;
    struct owners next = command->writes ? resize_next_owners(&route->pool->resize, command->key) : NO_OWNERS;
    if (next.count == 0) {
        route_next(route, request);
        return;
    }
    struct waiting_write *write = heap_alloc(sizeof *write);
    if (!write) {
        dispatch_fail_no_memory(route->pool, request);
        return;
    }
    *write =
        (struct waiting_write){ { .command = command, .on_end = on_written }, request, *route, .next = next };
    if (!route->stand_in_used)
        write->route.stand_in_used = &write->stand_in;
    struct route rest = write->route;
    route_next(&rest, &write->request);
}

static bool applies(const struct pool *pool)
{
    return pool->resize.phase == RESIZE_WAITING;
}

const struct stage NEXT_OWNERS_STAGE = { .applies = applies, .handle = handle, .passes_most_reads = true };
