#include "report/visitors.h"

#include <event2/event.h>
#include <stdbool.h>

#include "base/macros.h"

/* What a visitor sends beyond this stays in the kernel. */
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

void visitors_sweep(struct visitors *visitors, micros cutoff)
{
    size_t kept = 0;
    for (size_t i = 0; i < visitors->count; i++) {
        struct visitor visitor = visitors->at[i];
        if (visitor.arrived < cutoff)
            time_out(visitor.connection);
        if (visitor.arrived < cutoff || is_finished(visitor.connection))
            bufferevent_decref(visitor.connection);
        else
            visitors->at[kept++] = visitor;
    }
    visitors->count = kept;
}

struct bufferevent *visitors_admit(struct visitors *visitors, struct event_base *base, int fd)
{
    visitors_sweep(visitors, 0);
    if (visitors->count == VISITORS_MAX)
        visitors_sweep(visitors, visitors->at[0].arrived + 1);
    struct bufferevent *connection = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE);
    if (!connection)
        return NULL;
    bufferevent_setwatermark(connection, EV_READ, 0, UNREAD_INPUT_MAX);
    bufferevent_incref(connection);
    visitors->at[visitors->count++] = (struct visitor){ connection, clock_now() };
    return connection;
}
