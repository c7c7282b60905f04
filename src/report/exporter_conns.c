#include "report/exporter_conns.h"

#include <event2/buffer.h>
#include <event2/event.h>

/* What a peer sends beyond this stays in the kernel. */
#define UNREAD_INPUT_MAX (16 * KB)

static bool is_finished(struct bufferevent *connection)
{
    bufferevent_event_cb on_event;
    bufferevent_getcb(connection, NULL, NULL, &on_event, NULL);
    return !on_event;
}

static void on_output_change(struct evbuffer *output, const struct evbuffer_cb_info *change, void *argument)
{
    struct exporter_conn *conn = argument;
    if (change->n_deleted)
        conn->last_active = clock_now();
}

static void start_time(struct exporter_conn *conn)
{
    conn->last_active = clock_now();
    conn->deadline = conn->last_active + EXPORTER_CONN_TIME_MAX;
}

void exporter_conn_await_page(struct exporter_conn *conn, uint64_t number)
{
    conn->page_number = number;
    conn->deadline = INT64_MAX;
}

void exporter_conn_take_page(struct exporter_conn *conn, size_t size)
{
    conn->page_size = size;
    start_time(conn);
}

void exporter_conn_close(struct exporter_conn *conn)
{
    evbuffer_remove_cb(bufferevent_get_output(conn->connection), on_output_change, conn);
    if (!is_finished(conn->connection))
        bufferevent_trigger_event(conn->connection, BEV_EVENT_READING | BEV_EVENT_TIMEOUT, 0);
    /* libevent leaves a request that has not been answered to its handler. */
    if (conn->request)
        evhttp_request_free(conn->request);
    bufferevent_decref(conn->connection);
    *conn = (struct exporter_conn){ 0 };
}

void exporter_conns_expire(struct exporter_conns *conns, micros now)
{
    for (struct exporter_conn *conn = conns->at; conn < conns->at + EXPORTER_CONNS_MAX; conn++) {
        if (conn->connection && (conn->deadline <= now || is_finished(conn->connection)))
            exporter_conn_close(conn);
    }
}

struct exporter_conn *exporter_conns_find(struct exporter_conns *conns, const struct bufferevent *connection)
{
    for (struct exporter_conn *conn = conns->at; conn < conns->at + EXPORTER_CONNS_MAX; conn++) {
        if (conn->connection == connection)
            return conn;
    }
    return NULL;
}

/* A free place has a `last_active` of 0, and so comes first. */
static struct exporter_conn *free_a_place(struct exporter_conns *conns)
{
    struct exporter_conn *idlest = conns->at;
    exporter_conns_expire(conns, 0);
    for (struct exporter_conn *conn = conns->at; conn < conns->at + EXPORTER_CONNS_MAX; conn++) {
        if (conn->last_active < idlest->last_active)
            idlest = conn;
    }
    if (idlest->connection)
        exporter_conn_close(idlest);
    return idlest;
}

struct exporter_conn *exporter_conns_admit(struct exporter_conns *conns, struct event_base *base, int fd)
{
    struct exporter_conn *conn = free_a_place(conns);
    struct bufferevent *connection = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE);
    if (!connection)
        return NULL;
    bufferevent_setwatermark(connection, EV_READ, 0, UNREAD_INPUT_MAX);
    bufferevent_incref(connection);
    /* If this fails for lack of memory, the connection only looks idle. */
    evbuffer_add_cb(bufferevent_get_output(connection), on_output_change, conn);
    conn->connection = connection;
    start_time(conn);
    return conn;
}

static bool holds_page(const struct exporter_conn *conn)
{
    return conn->page_size && evbuffer_get_length(bufferevent_get_output(conn->connection));
}

static bool is_first_to_hold_page(const struct exporter_conns *conns, const struct exporter_conn *conn)
{
    for (const struct exporter_conn *other = conns->at; other < conn; other++) {
        if (other->page_number == conn->page_number && holds_page(other))
            return false;
    }
    return holds_page(conn);
}

static bool has_room(const struct exporter_conns *conns)
{
    size_t pages = 0, bytes = 0;
    for (const struct exporter_conn *conn = conns->at; conn < conns->at + EXPORTER_CONNS_MAX; conn++) {
        if (is_first_to_hold_page(conns, conn)) {
            pages++;
            bytes += conn->page_size;
        }
    }
    return pages <= 1 || bytes <= EXPORTER_HELD_BYTES_MAX;
}

static struct exporter_conn *idlest_reader(struct exporter_conns *conns)
{
    struct exporter_conn *idlest = NULL;
    for (struct exporter_conn *conn = conns->at; conn < conns->at + EXPORTER_CONNS_MAX; conn++) {
        if (holds_page(conn) && (!idlest || conn->last_active < idlest->last_active))
            idlest = conn;
    }
    return idlest;
}

bool exporter_conns_make_room(struct exporter_conns *conns, micros cutoff)
{
    for (struct exporter_conn *conn; !has_room(conns) && (conn = idlest_reader(conns));) {
        if (conn->last_active > cutoff)
            return false;
        exporter_conn_close(conn);
    }
    return true;
}
