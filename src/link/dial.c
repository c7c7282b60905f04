/* Opens a link's connection, trying each of the addresses that its backend's name has. */
#include <errno.h>

#include "backend/presence.h"
#include "link/backend_login.h"
#include "link/private.h"

static void fail_to_connect(struct link *link, int cause)
{
    bool is_ours = cause == EMFILE || cause == ENFILE || cause == ENOMEM || cause == ENOBUFS;
    link_fail(link, is_ours ? FAILURE_RESOURCES : FAILURE_CONNECT, strerror(cause));
}

/* `cause` is why the attempt before this one failed. */
static void try_endpoints(struct link *link, const struct connect_info *connect_info, int cause)
{
    for (; link->attempt < connect_info->endpoints.count; link->attempt++) {
        cause = stream_connect(&link->stream, link->loop, &connect_info->endpoints.at[link->attempt],
                               connect_info->tls, connect_info->tls_name, link_on_event, link);
        if (cause == 0) {
            link->state = LINK_CONNECTING;
            return;
        }
    }
    fail_to_connect(link, cause);
}

void link_dial(struct link *link)
{
    struct connect_info connect_info;
    if (link->loop->index == MAIN_THREAD)
        presence_note_lost_contact(link->backend);
    link->epoch = backend_epoch(link->backend);
    backend_get_connect_info(link->backend, &connect_info);
    if (connect_info.endpoints.count)
        try_endpoints(link, &connect_info, 0);
    else if (connect_info.is_resolving)
        link->state = LINK_RESOLVING;
    else
        link_fail(link, FAILURE_UNRESOLVED,
                  link->backend->presence == PRESENCE_GONE ? "DNS does not list it"
                                                           : "its name does not resolve");
    tls_context_release(connect_info.tls);
}

static void prefer_endpoint(struct link *link, size_t index)
{
    struct connect_info connect_info;
    backend_get_connect_info(link->backend, &connect_info);
    if (index < connect_info.endpoints.count)
        backend_prefer(link->backend, &connect_info.endpoints.at[index]);
    tls_context_release(connect_info.tls);
}

static void try_next_endpoint(struct link *link, int cause)
{
    struct connect_info connect_info;
    stream_close(&link->stream);
    backend_get_connect_info(link->backend, &connect_info);
    link->attempt++;
    try_endpoints(link, &connect_info, cause);
    tls_context_release(connect_info.tls);
}

void link_finish_dialling(struct link *link)
{
    int cause = socket_connect_result(link->stream.fd);
    if (cause) {
        try_next_endpoint(link, cause);
        return;
    }
    if (!stream_set_reading(&link->stream, true)) {
        fail_to_connect(link, ENOMEM);
        return;
    }
    if (link->attempt)
        prefer_endpoint(link, link->attempt);
    counter_add(&link->counters->connections_opened, 1);
    link_greet(link);
}

void link_time_out(struct link *link)
{
    if (link->state == LINK_RESOLVING) {
        link_fail(link, FAILURE_UNRESOLVED, "its name did not resolve in time");
        return;
    }
    /* An address that swallows packets would otherwise use up the timeout before the others, every time. */
    if (link->state == LINK_CONNECTING)
        prefer_endpoint(link, link->attempt + 1);
    /* Behind a twemproxy, it may be only the server of the fence key that has stalled. */
    if (link->state == LINK_GREETING || (link->queue.first && request_is_internal(link->queue.first)))
        link->fencing.key_number++;
    bool awaits_login = link->state == LINK_GREETING && link->greeting.awaited == VERB_SET;
    link_fail(link, FAILURE_TIMEOUT, awaits_login ? backend_login_time_out(link->backend) : "timed out");
}
