#include "report/fleet_stats.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "report/servers.h"
#include "report/slab_stats.h"
#include "report/stat_lines.h"

enum group { GROUP_FLEET, GROUP_ITEMS, GROUP_SLABS };

struct query {
    struct subrequest subrequest;
    struct totals *totals;
};

struct totals {
    struct request *original;
    enum group group;
    struct fanout fanout;
    size_t backends, answered;
    union {
        struct server_stats general; /* for GROUP_FLEET */
        struct slab_stats classes;
    };
    struct query queries[];
};

static void write_general(struct text *text, const struct totals *totals)
{
    stat_add_number(text, NULL, "backends", totals->backends);
    stat_add_number(text, NULL, "backends_answered", totals->answered);
    for (size_t i = 0; i < SERVER_STAT_COUNT; i++) {
        if (totals->general.values[i].is_known)
            stat_add_number(text, NULL, SERVER_STATS[i].name, totals->general.values[i].number);
    }
}

static void on_all_ended(struct fanout *fanout)
{
    struct totals *totals = CONTAINER_OF(fanout, struct totals, fanout);
    struct text text = { 0 };
    if (totals->group == GROUP_FLEET)
        write_general(&text, totals);
    else if (totals->group == GROUP_ITEMS)
        slab_stats_write_items(&text, &totals->classes);
    else
        slab_stats_write_slabs(&text, &totals->classes);
    stat_lines_send(&text, totals->original);
    free(totals);
}

static void on_answer(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct totals *totals = CONTAINER_OF(subrequest, struct query, subrequest)->totals;
    if (outcome->reply.kind != REPLY_STATS)
        return;
    totals->answered++;
    if (totals->group == GROUP_FLEET)
        server_stats_add_lines(&totals->general, outcome->reply.bytes.slice);
    else
        slab_stats_add_lines(&totals->classes, outcome->reply.bytes.slice);
}

/*
 * memcached answers at once. A proxy in its place waits for its own slowest server, which must neither hold
 * up clients' requests nor count against it.
 */
static void send_query(struct loop *loop, struct backend *backend, struct request *request)
{
    if (backend_capabilities(backend).version[0])
        link_send(loop, backend, 0, request);
    else
        link_send_reading(loop, backend, LINK_INDEX_READING, request);
}

static void ask(struct loop *loop, struct servers servers, enum group group, struct request *request)
{
    struct totals *totals = calloc(1, sizeof *totals + servers.count * sizeof totals->queries[0]);
    if (!totals) {
        request_fail(request, FAILURE_RESOURCES);
        return;
    }
    totals->original = request;
    totals->group = group;
    totals->backends = servers.count;
    struct command stats;
    compose_stats(&stats, group == GROUP_FLEET ? SLICE("") : request->command->key);
    fanout_open(&totals->fanout, on_all_ended);
    for (size_t i = 0; i < servers.count; i++) {
        struct query *query = &totals->queries[i];
        if (!backend_tells_stats(servers.at[i]))
            continue;
        query->totals = totals;
        subrequest_copy_command(&query->subrequest, &stats);
        send_query(loop, servers.at[i],
                   subrequest_prepare_in(&totals->fanout, &query->subrequest, on_answer));
    }
    command_drop(&stats);
    fanout_close(&totals->fanout);
}

static void ask_for_classes(struct generation_ref *ref, const struct pool *pool, enum group group,
                            struct request *request)
{
    struct servers servers;
    if (servers_find(ref->generation, pool, &servers))
        ask(ref->loop, servers, group, request);
    else
        request_fail(request, FAILURE_RESOURCES);
    free(servers.at);
}

bool fleet_stats_answer(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    struct slice name = request->command->key;
    if (slice_equals(name, SLICE("fleet")))
        ask(ref->loop, (struct servers){ pool->layout->count, pool->layout->backends }, GROUP_FLEET, request);
    else if (slice_equals(name, SLICE("items")))
        ask_for_classes(ref, pool, GROUP_ITEMS, request);
    else if (slice_equals(name, SLICE("slabs")))
        ask_for_classes(ref, pool, GROUP_SLABS, request);
    else
        return false;
    return true;
}
