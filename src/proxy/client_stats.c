/* One client's lines in `stats conns`. The first four fields and the addresses' form are memcached's. */
#include <stdio.h>
#include <sys/un.h>

#include "proxy/binary_codec.h"
#include "proxy/private.h"
#include "report/stat_lines.h"

/* Where several apply, it is the one that must end first. */
static const char *state_of(const struct client *client)
{
    const struct stream *stream = &client->stream;
    if (client->phase == CLIENT_LINGERING)
        return "closing";
    if (stream->tls && !tls_is_established(stream->tls))
        return "tls_handshake";
    if (stream->is_blocked)
        return "not_reading";
    if (client->login.is_needed)
        return client->login.owes_refusal ? "login_refused" : "logging_in";
    if (client->dump)
        return "dumping";
    if (client->tracer)
        return "tracing";
    if (client->first)
        return "waiting_for_backends";
    if (client_is_throttled(client))
        return "throttled";
    if (client->phase == CLIENT_FINISHING)
        return "closing";
    return client_is_awaited(client) ? "mid_command" : "idle";
}

static const char *protocol_of(const struct client *client)
{
    if (!client->codec)
        return "unknown";
    return client->codec == &BINARY_CODEC ? "binary" : "text";
}

static void add_tcp_address(struct text *text, const char *id, const char *name,
                            const struct client_address *address)
{
    stat_begin(text, id);
    text_printf(text, "%s %s:%s\r\n", name, address->any.sa_family == AF_INET6 ? "tcp6" : "tcp",
                client_address_spell(address).text);
}

static void add_tcp_addresses(struct text *text, const char *id, const struct client *client)
{
    struct client_address own = { 0 };
    add_tcp_address(text, id, "addr", &client->address);
    if (getsockname(client->stream.fd, &own.any, &(socklen_t){ sizeof own.v6 }) == 0)
        add_tcp_address(text, id, "listen_addr", &own);
}

/* A client of a unix socket has no address of its own, so it goes by the listener's. */
static void add_unix_addresses(struct text *text, const char *id, const struct client *client)
{
    struct sockaddr_un own = { 0 };
    char address[sizeof "unix:" + sizeof own.sun_path];
    getsockname(client->stream.fd, (struct sockaddr *)&own, &(socklen_t){ sizeof own });
    snprintf(address, sizeof address, "unix:%.*s", (int)sizeof own.sun_path, own.sun_path);
    stat_add_string(text, id, "addr", address);
    stat_add_string(text, id, "listen_addr", address);
}

static uint64_t seconds_since(micros then, micros now)
{
    return (uint64_t)(MAX(now - then, 0) / SECOND);
}

void client_add_stats(struct text *text, const struct client *client, bool is_asker, micros now)
{
    char id[16];
    snprintf(id, sizeof id, "%d", client->stream.fd);
    bool is_unix = client->address.any.sa_family == AF_UNIX;
    (is_unix ? add_unix_addresses : add_tcp_addresses)(text, id, client);
    stat_add_string(text, id, "state", is_asker ? "asking" : state_of(client));
    stat_add_number(text, id, "secs_since_last_cmd", seconds_since(client->last_command, now));
    stat_add_number(text, id, "age", seconds_since(client->accepted_at, now));
    stat_add_string(text, id, "protocol", protocol_of(client));
    stat_add_number(text, id, "requests", client->request_count);
    stat_add_number(text, id, "bytes_in", input_size(&client->stream.input) + client->message_bytes);
    stat_add_number(text, id, "bytes_out", client->stream.output.size + client->reply_bytes);
    stat_add_number(text, id, "isolated", isolation_is_needed(&client->isolation, now));
    if (is_unix)
        stat_add_number(text, id, "pid", (uint64_t)client->address.pid);
}
