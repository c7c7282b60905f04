/*
 * A request for a page waits for the next build to start, so it never gets figures from before it came. All
 * the requests that wait for one build share its page.
 *
 * If readers hold too much of earlier pages, those that have been idle for a second are closed. If that is
 * not enough, the build is put off for up to a second, in which a reader that is working can finish or show
 * that it is working. After that the idlest are closed regardless, or a trickle of reads could keep every
 * scraper out.
 */
#include "report/exporters.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <unistd.h>

#include "report/exporter_conns.h"
#include "report/page.h"
#include "report/pool_health.h"
#include "report/prometheus.h"
#include "report/twemproxy_json.h"

#define TICK (500 * MILLISECOND)
#define ROOM_WAIT_MAX SECOND
#define HTTP_HEADERS_MAX (8 * KB)
#define PROMETHEUS_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct exporter {
    struct topology *topology;
    struct event_base *base;
    struct evconnlistener *listener;
    struct evhttp *http; /* NULL on twemproxy's port; else it owns the listener */
    struct event *tick;
    struct exporter_conns conns;
    struct page_builder builder;
    uint64_t pages_started;
    micros room_deadline; /* while a build is put off; else 0 */
};

/* A connection serves one request, so that its age is the request's. */
static void send_reply(struct evhttp_request *request, int status, const char *type)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", type);
    evhttp_add_header(headers, "Connection", "close");
    evhttp_send_reply(request, status, NULL, NULL);
}

/* `page` is NULL if it could not be built. */
static void send_page(struct exporter_conn *conn, struct page *page)
{
    struct evhttp_request *request = conn->request;
    struct evbuffer *output =
        request ? evhttp_request_get_output_buffer(request) : bufferevent_get_output(conn->connection);
    bool is_added = page && page_add_to(page, output);
    conn->request = NULL;
    exporter_conn_take_page(conn, is_added ? page->bytes.size : 0);
    if (request && is_added)
        send_reply(request, HTTP_OK, PROMETHEUS_TYPE);
    else if (request)
        evhttp_send_error(request, HTTP_INTERNAL, NULL);
    else if (!is_added)
        exporter_conn_close(conn);
}

static bool is_page_wanted(const struct exporter *exporter)
{
    for (size_t i = 0; i < EXPORTER_CONNS_MAX; i++) {
        if (exporter->conns.at[i].page_number > exporter->pages_started)
            return true;
    }
    return false;
}

static bool make_room(struct exporter *exporter)
{
    micros now = clock_now();
    if (!exporter->room_deadline)
        exporter->room_deadline = now + ROOM_WAIT_MAX;
    return exporter_conns_make_room(&exporter->conns,
                                    now < exporter->room_deadline ? now - ROOM_WAIT_MAX : now);
}

static void build_if_due(struct exporter *exporter)
{
    if (page_builder_is_busy(&exporter->builder))
        return;
    bool is_wanted = is_page_wanted(exporter);
    if (is_wanted && !make_room(exporter))
        return;
    exporter->room_deadline = 0;
    if (!is_wanted)
        return;
    exporter->pages_started++;
    page_builder_start(&exporter->builder);
}

static void await_page(struct exporter *exporter, struct exporter_conn *conn)
{
    exporter_conn_await_page(conn, exporter->pages_started + 1);
    build_if_due(exporter);
}

static void on_page_built(struct page_builder *builder, struct page *page)
{
    struct exporter *exporter = CONTAINER_OF(builder, struct exporter, builder);
    exporter_conns_expire(&exporter->conns, 0);
    for (size_t i = 0; i < EXPORTER_CONNS_MAX; i++) {
        if (exporter->conns.at[i].page_number == exporter->pages_started)
            send_page(&exporter->conns.at[i], page);
    }
    build_if_due(exporter);
}

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
    struct exporter *exporter = argument;
    exporter_conns_expire(&exporter->conns, clock_now());
    build_if_due(exporter);
    evconnlistener_enable(exporter->listener);
}

/* With no descriptor to spare the socket stays readable, so it is not watched until the next tick. */
static void on_accept_error(struct evconnlistener *listener, void *argument)
{
    log_limited(LOG_WARN, "cannot accept a connection for metrics: %s; trying again soon", strerror(errno));
    evconnlistener_disable(listener);
}

static struct exporter *exporter_new(struct topology *topology, int fd, evconnlistener_cb on_accept,
                                     page_writer *write)
{
    struct exporter *exporter = calloc(1, sizeof *exporter);
    if (!exporter)
        return NULL;
    exporter->topology = topology;
    exporter->builder = (struct page_builder){ topology, write, .on_built = on_page_built };
    exporter->base = runtime_main_loop(topology->runtime)->base;
    exporter->listener =
        evconnlistener_new(exporter->base, on_accept, exporter, LEV_OPT_CLOSE_ON_EXEC, 0, fd);
    exporter->tick = event_new(exporter->base, -1, EV_PERSIST, on_tick, exporter);
    if (!exporter->listener || !exporter->tick || !timer_start(exporter->tick, TICK)) {
        exporter_stop(exporter);
        return NULL;
    }
    evconnlistener_set_error_cb(exporter->listener, on_accept_error);
    return exporter;
}

void exporter_stop(struct exporter *exporter)
{
    page_builder_stop(&exporter->builder);
    exporter_conns_expire(&exporter->conns, INT64_MAX);
    if (exporter->http)
        evhttp_free(exporter->http);
    else if (exporter->listener)
        evconnlistener_free(exporter->listener);
    if (exporter->tick)
        event_free(exporter->tick);
    free(exporter);
}

/* libevent 2.1 would send the body of a reply to HEAD. */
static bool wants_body(const struct evhttp_request *request)
{
    return evhttp_request_get_command(request) != EVHTTP_REQ_HEAD;
}

/* Frees the text. */
static void send_text(struct evhttp_request *request, int status, struct text *body)
{
    struct evbuffer *output = evhttp_request_get_output_buffer(request);
    if (body->failed || (wants_body(request) && evbuffer_add(output, body->data, body->size) != 0))
        evhttp_send_error(request, HTTP_INTERNAL, NULL);
    else
        send_reply(request, status, "text/plain; charset=utf-8");
    text_free(body);
}

static void on_metrics(struct evhttp_request *request, void *argument)
{
    struct exporter *exporter = argument;
    struct exporter_conn *conn = exporter_conns_find(
        &exporter->conns, evhttp_connection_get_bufferevent(evhttp_request_get_connection(request)));
    if (!conn) {
        evhttp_send_error(request, HTTP_INTERNAL, NULL);
    } else if (!wants_body(request)) {
        send_reply(request, HTTP_OK, PROMETHEUS_TYPE);
    } else {
        conn->request = request;
        await_page(exporter, conn);
    }
}

static void on_healthz(struct evhttp_request *request, void *argument)
{
    const struct generation *generation = ((const struct exporter *)argument)->topology->current;
    struct text page = { 0 };
    int status = HTTP_OK;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        if (pool->config->listen_count == 0 || pool_backends_up(pool) > 0)
            continue;
        status = HTTP_SERVUNAVAIL;
        text_add(&page, SLICE("pool "));
        text_add_escaped(&page, slice_of(pool->config->name), ESCAPE_TEXT);
        text_add(&page, SLICE(" has no backend up: "));
        const struct health health = health_of(pool, 0, NULL);
        health_add_reason(&page, &health);
        text_add(&page, SLICE("\n"));
    }
    if (status == HTTP_OK)
        text_add(&page, SLICE("ok\n"));
    send_text(request, status, &page);
}

/* An answer shows that the main loop runs. A restart would not mend a backend, so they do not count. */
static void on_livez(struct evhttp_request *request, void *argument)
{
    struct text page = { 0 };
    text_add(&page, SLICE("ok\n"));
    send_text(request, HTTP_OK, &page);
}

static void on_other_path(struct evhttp_request *request, void *argument)
{
    struct text page = { 0 };
    text_add(&page, SLICE("chashd serves /metrics, /healthz and /livez\n"));
    send_text(request, HTTP_NOTFOUND, &page);
}

static struct bufferevent *on_http_connection(struct event_base *base, void *argument)
{
    struct exporter_conn *conn = exporter_conns_admit(&((struct exporter *)argument)->conns, base, -1);
    return conn ? conn->connection : NULL;
}

static bool start_http(struct exporter *exporter)
{
    struct evhttp *http = evhttp_new(exporter->base);
    if (!http)
        return false;
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(http, HTTP_HEADERS_MAX);
    evhttp_set_max_body_size(http, 0);
    evhttp_set_timeout(http, EXPORTER_CONN_TIME_MAX / SECOND);
    evhttp_set_bevcb(http, on_http_connection, exporter);
    evhttp_set_gencb(http, on_other_path, NULL);
    if (evhttp_set_cb(http, "/metrics", on_metrics, exporter) != 0 ||
        evhttp_set_cb(http, "/healthz", on_healthz, exporter) != 0 ||
        evhttp_set_cb(http, "/livez", on_livez, NULL) != 0 ||
        !evhttp_bind_listener(http, exporter->listener)) {
        evhttp_free(http);
        return false;
    }
    exporter->http = http;
    return true;
}

struct exporter *exporter_start_metrics(struct topology *topology, int fd)
{
    struct exporter *exporter = exporter_new(topology, fd, NULL, prometheus_write);
    if (!exporter || start_http(exporter))
        return exporter;
    exporter_stop(exporter);
    return NULL;
}

static void on_json_event(struct bufferevent *connection, short what, void *argument)
{
    bufferevent_free(connection);
}

/* Closing a socket that has unread input would reset it, and the reader could lose the end of the line. */
static void on_json_sent(struct bufferevent *connection, void *argument)
{
    shutdown(bufferevent_getfd(connection), SHUT_WR);
    bufferevent_enable(connection, EV_READ);
}

static void on_json_connection(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *peer,
                               int peer_size, void *argument)
{
    struct exporter *exporter = argument;
    struct exporter_conn *conn = exporter_conns_admit(&exporter->conns, exporter->base, fd);
    if (!conn) {
        close(fd);
        return;
    }
    bufferevent_setcb(conn->connection, NULL, on_json_sent, on_json_event, NULL);
    await_page(exporter, conn);
}

struct exporter *exporter_start_twemproxy(struct topology *topology, int fd)
{
    return exporter_new(topology, fd, on_json_connection, twemproxy_json_write);
}
