#include "report/exporters.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <unistd.h>

#include "report/exporter_conns.h"
#include "report/prometheus.h"
#include "report/twemproxy_json.h"

#define TICK (500 * MILLISECOND)
#define HTTP_HEADERS_MAX (8 * KB)

struct exporter {
    struct topology *topology;
    struct event_base *base;
    struct evconnlistener *listener;
    struct evhttp *http; /* NULL on twemproxy's port; else it owns the listener */
    struct event *tick;
    struct exporter_conns exporter_conns;
};

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
    struct exporter *exporter = argument;
    exporter_conns_expire(&exporter->exporter_conns, clock_now() - EXPORTER_CONN_TIME_MAX);
    evconnlistener_enable(exporter->listener);
}

/* With no descriptor to spare the socket stays readable, so it is not watched until the next tick. */
static void on_accept_error(struct evconnlistener *listener, void *argument)
{
    log_limited(LOG_WARN, "cannot accept a connection for metrics: %s; trying again soon", strerror(errno));
    evconnlistener_disable(listener);
}

static struct exporter *exporter_new(struct topology *topology, int fd, evconnlistener_cb on_accept)
{
    struct exporter *exporter = calloc(1, sizeof *exporter);
    if (!exporter)
        return NULL;
    exporter->topology = topology;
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
    exporter_conns_expire(&exporter->exporter_conns, INT64_MAX);
    if (exporter->http)
        evhttp_free(exporter->http);
    else if (exporter->listener)
        evconnlistener_free(exporter->listener);
    if (exporter->tick)
        event_free(exporter->tick);
    free(exporter);
}

/* Frees the text. Returns false if memory has run out. */
static bool move_text(struct text *text, struct evbuffer *buffer)
{
    bool is_whole = !text->failed && buffer && evbuffer_add(buffer, text->data, text->size) == 0;
    text_free(text);
    return is_whole;
}

/* A connection serves one request, so that its age is the request's. */
static void respond(struct evhttp_request *request, int status, const char *type, struct text *body)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
        body->size = 0; /* libevent 2.1 would send it */
    if (!move_text(body, evhttp_request_get_output_buffer(request))) {
        evhttp_send_error(request, HTTP_INTERNAL, NULL);
        return;
    }
    evhttp_add_header(headers, "Content-Type", type);
    evhttp_add_header(headers, "Connection", "close");
    evhttp_send_reply(request, status, NULL, NULL);
}

static void on_metrics(struct evhttp_request *request, void *argument)
{
    const struct exporter *exporter = argument;
    struct text page = { 0 };
    prometheus_write(&page, exporter->topology->current);
    respond(request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", &page);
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
        text_add(&page, SLICE(" has no backend up\n"));
    }
    if (status == HTTP_OK)
        text_add(&page, SLICE("ok\n"));
    respond(request, status, "text/plain; charset=utf-8", &page);
}

static void on_other_path(struct evhttp_request *request, void *argument)
{
    struct text page = { 0 };
    text_add(&page, SLICE("chashd serves /metrics and /healthz\n"));
    respond(request, HTTP_NOTFOUND, "text/plain; charset=utf-8", &page);
}

static struct bufferevent *on_http_connection(struct event_base *base, void *argument)
{
    return exporter_conns_admit(&((struct exporter *)argument)->exporter_conns, base, -1);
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
        !evhttp_bind_listener(http, exporter->listener)) {
        evhttp_free(http);
        return false;
    }
    exporter->http = http;
    return true;
}

struct exporter *exporter_start_metrics(struct topology *topology, int fd)
{
    struct exporter *exporter = exporter_new(topology, fd, NULL);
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
    struct bufferevent *connection = exporter_conns_admit(&exporter->exporter_conns, exporter->base, fd);
    if (!connection) {
        close(fd);
        return;
    }
    struct text line = { 0 };
    twemproxy_json_write(&line, exporter->topology->current);
    bufferevent_setcb(connection, NULL, on_json_sent, on_json_event, NULL);
    if (!move_text(&line, bufferevent_get_output(connection)))
        bufferevent_free(connection);
}

struct exporter *exporter_start_twemproxy(struct topology *topology, int fd)
{
    return exporter_new(topology, fd, on_json_connection);
}
