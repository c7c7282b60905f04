#include "report/exporter_conns.h"

#include <event2/event.h>
#include <stdbool.h>

#include "base/macros.h"

/* What a peer sends beyond this stays in the kernel. */
#define UNREAD_INPUT_MAX (16 * KB)

static bool is_finished(struct bufferevent *connection)
{
    bufferevent_event_cb on_event;
    bufferevent_getcb(connection, NULL, NULL, &on_event, NULL);
    return !on_event;
}

static void time_out(struct bufferevent *connection)
{
    if (!is_finished(connection))
        bufferevent_trigger_event(connection, BEV_EVENT_READING | BEV_EVENT_TIMEOUT, 0);
}

void exporter_conns_expire(struct exporter_conns *exporter_conns, micros cutoff)
{
    size_t kept = 0;
    for (size_t i = 0; i < exporter_conns->count; i++) {
        struct exporter_conn exporter_conn = exporter_conns->at[i];
        if (exporter_conn.arrived < cutoff)
            time_out(exporter_conn.connection);
        if (exporter_conn.arrived < cutoff || is_finished(exporter_conn.connection))
            bufferevent_decref(exporter_conn.connection);
        else
            exporter_conns->at[kept++] = exporter_conn;
    }
    exporter_conns->count = kept;
}

struct bufferevent *exporter_conns_admit(struct exporter_conns *exporter_conns, struct event_base *base,
                                         int fd)
{
    exporter_conns_expire(exporter_conns, 0);
    if (exporter_conns->count == EXPORTER_CONNS_MAX)
        exporter_conns_expire(exporter_conns, exporter_conns->at[0].arrived + 1);
    struct bufferevent *connection = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE);
    if (!connection)
        return NULL;
    bufferevent_setwatermark(connection, EV_READ, 0, UNREAD_INPUT_MAX);
    bufferevent_incref(connection);
    exporter_conns->at[exporter_conns->count++] = (struct exporter_conn){ connection, clock_now() };
    return connection;
}
