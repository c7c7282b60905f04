#include "monitor/watermark_draw.h"

#include "link/link.h"

#define KEY SLICE("chashd:watermark")

/* A new connection may be to a server that has restarted, and so counts its tokens from the start again. */
bool watermark_draw_is_due(const struct watermark_draw *draw, micros now)
{
    struct backend *backend = draw->backend;
    const struct watermark *watermark = &backend->watermark;
    if (!watermark->is_used || watermark->resizes == 0 || !backend_is_up(backend))
        return false;
    bool is_outdated = draw->resizes != watermark->resizes ||
                       draw->connections != backend_monitor_connections(draw->backend);
    return (draw->retry_at ? now >= draw->retry_at : is_outdated) && backend_is_recent_memcached(backend);
}

/*
 * With -C, memcached gives every item the token 0. A second draw only ever lowers the watermark, for a server
 * that has restarted: raising it would turn other proxies' writes into leftovers.
 */
static void on_stored(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct watermark_draw *draw = CONTAINER_OF(subrequest, struct watermark_draw, store);
    struct watermark *watermark = &draw->backend->watermark;
    uint64_t cas;
    bool is_drawn = outcome->reply.kind == REPLY_HD && reply_find_number(&outcome->reply, 'c', &cas);
    draw->retry_at = is_drawn ? 0 : clock_now() + draw->backend->probe_interval;
    draw->connections = backend_monitor_connections(draw->backend);
    if (is_drawn && cas && draw->resizes == watermark->resizes)
        watermark->cas = MIN(watermark->cas, cas);
}

/* A delete that fails has journaled the key. */
static void on_deleted(struct subrequest *subrequest, const struct outcome *outcome)
{
}

static void on_all_ended(struct fanout *fanout)
{
    struct watermark_draw *draw = CONTAINER_OF(fanout, struct watermark_draw, fanout);
    draw->on_end(draw);
}

void watermark_draw_start(struct watermark_draw *draw)
{
    draw->resizes = draw->backend->watermark.resizes;
    compose_store(&draw->store.command, KEY, &(struct item){ .value.slice = SLICE(""), .expiry = 1 },
                  STORE_ALWAYS);
    compose_delete(&draw->deletion.command, KEY);
    fanout_open(&draw->fanout, on_all_ended);
    link_send(draw->loop, draw->backend, 0, subrequest_prepare_in(&draw->fanout, &draw->store, on_stored));
    link_send(draw->loop, draw->backend, 0,
              subrequest_prepare_in(&draw->fanout, &draw->deletion, on_deleted));
    fanout_close(&draw->fanout);
}
