/*
 * A link with a given round trip, on loopback.
 *
 * usage: relay MICROSECONDS SERVER_PORT LISTEN_PORT...
 *
 * It holds requests for the whole round trip and passes replies on at once, which a client cannot tell from
 * half each way. Writes block, so it suits traffic whose bytes in flight fit in the sockets' buffers.
 */
#include <err.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/macros.h"
#include "system.h"

struct end {
    enum { LISTENER, CLIENT, SERVER } role;
    int fd;
    struct end *peer;
    bool is_closing;
};

/* Bytes on their way, or with a size of 0, the end of the connection. */
struct packet {
    STAILQ_ENTRY(packet) next;
    struct end *to;
    nanos due;
    size_t size;
    char bytes[];
};

struct relay {
    nanos delay;
    int server_port;
    int poller;
    int timer;
    STAILQ_HEAD(, packet) in_flight; /* all wait equally long, so the first is due first */
};

static struct end *watch(struct relay *relay, struct end model)
{
    struct end *end = allocate(1, sizeof *end);
    *end = model;
    poller_watch(relay->poller, end->fd, end);
    return end;
}

static void open_pair(struct relay *relay, int listener)
{
    struct end *client = watch(relay, (struct end){ .role = CLIENT, .fd = accept_from(listener) });
    client->peer =
        watch(relay, (struct end){ .role = SERVER, .fd = connect_to(relay->server_port), .peer = client });
}

static void close_pair(struct end *end)
{
    close(end->peer->fd);
    close(end->fd);
    free(end->peer);
    free(end);
}

static void hold(struct relay *relay, struct end *to, const char *bytes, size_t size)
{
    struct packet *packet = allocate(1, sizeof *packet + size);
    *packet = (struct packet){ .to = to, .due = now() + relay->delay, .size = size };
    memcpy(packet->bytes, bytes, size);
    if (STAILQ_EMPTY(&relay->in_flight))
        timer_set(relay->timer, packet->due, 0);
    STAILQ_INSERT_TAIL(&relay->in_flight, packet, next);
}

/* The pair lives on until the packets that are addressed to it have left the queue. */
static void hang_up(struct relay *relay, struct end *end)
{
    end->is_closing = end->peer->is_closing = true;
    epoll_ctl(relay->poller, EPOLL_CTL_DEL, end->fd, NULL);
    epoll_ctl(relay->poller, EPOLL_CTL_DEL, end->peer->fd, NULL);
    hold(relay, end, "", 0);
}

static void deliver(const struct end *to, const char *bytes, size_t size)
{
    /* After a failure, the next read finds the connection shut. */
    if (send(to->fd, bytes, size, MSG_NOSIGNAL) != (ssize_t)size)
        shutdown(to->fd, SHUT_RDWR);
}

static void deliver_due(struct relay *relay)
{
    struct packet *packet;
    while ((packet = STAILQ_FIRST(&relay->in_flight)) && packet->due <= now()) {
        STAILQ_REMOVE_HEAD(&relay->in_flight, next);
        if (packet->size)
            deliver(packet->to, packet->bytes, packet->size);
        else
            close_pair(packet->to);
        free(packet);
    }
    timer_set(relay->timer, packet ? packet->due : 0, 0);
}

static void forward(struct relay *relay, struct end *from)
{
    static char buffer[256 * KB];
    ssize_t size = recv(from->fd, buffer, sizeof buffer, 0);
    if (size <= 0)
        hang_up(relay, from);
    else if (from->role == CLIENT)
        hold(relay, from->peer, buffer, (size_t)size);
    else
        deliver(from->peer, buffer, (size_t)size);
}

static void iterate(struct relay *relay)
{
    struct epoll_event events[64];
    int count = epoll_wait(relay->poller, events, COUNT_OF(events), -1);
    bool has_due = false;
    for (int i = 0; i < count; i++) {
        struct end *end = events[i].data.ptr;
        if (!end)
            has_due = true;
        else if (end->role == LISTENER)
            open_pair(relay, end->fd);
        else if (!end->is_closing)
            forward(relay, end);
    }
    /* Last, since it frees ends that `events` may name. */
    if (has_due)
        deliver_due(relay);
}

int main(int argc, char **argv)
{
    if (argc < 4)
        errx(EXIT_FAILURE, "usage: relay MICROSECONDS SERVER_PORT LISTEN_PORT...");
    struct relay relay = {
        .delay = number_of(argv[1], 1000000) * NANOS_PER_MICROSECOND,
        .server_port = number_of(argv[2], UINT16_MAX),
        .poller = poller_open(),
    };
    relay.timer = timer_open(relay.poller);
    STAILQ_INIT(&relay.in_flight);
    for (int i = 3; i < argc; i++)
        watch(&relay, (struct end){ .role = LISTENER, .fd = listen_on(number_of(argv[i], UINT16_MAX)) });
    for (;;)
        iterate(&relay);
}
