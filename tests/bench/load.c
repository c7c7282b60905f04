/*
 * A memcached load generator for loopback, which checks every byte of every reply.
 *
 * usage: load KEY_FILE [NAME=NUMBER]...        with the names in parse_setting()
 *
 * It stores the keys, connects, prints "ready" and waits for a line of input. Then it runs, prints
 * "requests seconds p50_us p99_us", and keeps its connections until its input ends. So whoever starts it can
 * read a server's CPU time at two moments of rest, with only the measured requests between them.
 *
 * A client sends its next batch as soon as the last is answered. With a rate, batches leave on a schedule
 * instead, each on a client that is free. A latency is that of a whole batch.
 */
#include <ctype.h>
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/macros.h"
#include "connection.h"
#include "system.h"
#include "traffic.h"

enum {
    KEYS_MAX = 1 << 20,
    BATCHES_MAX = 4096,
    BATCH_BYTES_MAX = 16 * MB, /* of all batches together */
    SAMPLES_MAX = 1 << 22,
    SETS_AT_ONCE = 200,
    DURATION_MAX_MS = 60000,
};

struct client {
    struct connection connection;
    struct replies expected; /* empty while the client is free */
    nanos sent_at;
    struct client *next_free;
};

struct load {
    int port;
    int store_port; /* where the keys are stored first, or 0 if they are there already */
    int tls;        /* 1 if both ports take TLS */
    int clients;
    int idle_clients; /* more clients, which send one batch before the run and none during it */
    int rate;         /* batches a second, or 0 for as many as are answered */
    int milliseconds;
    struct mix mix;

    struct batch batches[BATCHES_MAX];
    size_t batch_count;
    int poller;
    int timer;
    struct client *free_clients;
    size_t sent, answered;
    nanos latencies[SAMPLES_MAX];
};

static void parse_setting(struct load *load, const char *argument)
{
    const struct {
        const char *prefix;
        int *value;
        int most;
    } settings[] = {
        { "port=", &load->port, UINT16_MAX },
        { "store_port=", &load->store_port, UINT16_MAX },
        { "tls=", &load->tls, 1 },
        { "clients=", &load->clients, UINT16_MAX },
        { "idle_clients=", &load->idle_clients, UINT16_MAX },
        { "rate=", &load->rate, 1000000 },
        { "milliseconds=", &load->milliseconds, DURATION_MAX_MS },
        { "read=", (int *)&load->mix.read, READ_BINARY },
        { "zipf=", &load->mix.zipf, 1 },
        { "depth=", &load->mix.depth, 1000 },
        { "keys_per_get=", &load->mix.keys_per_get, 100000 },
        { "set_percent=", &load->mix.set_percent, 100 },
        { "miss_percent=", &load->mix.miss_percent, 100 },
        { "value_bytes=", &load->mix.value_bytes, 1000000 },
    };
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (slice_starts_with(slice_of(argument), slice_of(settings[i].prefix))) {
            *settings[i].value = number_of(argument + strlen(settings[i].prefix), settings[i].most);
            return;
        }
    }
    errx(EXIT_FAILURE, "unknown setting %s", argument);
}

static void read_keys(struct mix *mix, const char *path)
{
    FILE *file = fopen(path, "r");
    if (!file)
        err(EXIT_FAILURE, "%s", path);
    mix->keys = allocate(KEYS_MAX, sizeof *mix->keys);
    while (mix->key_count < KEYS_MAX && fscanf(file, "%ms", &mix->keys[mix->key_count]) == 1)
        mix->key_count++;
    fclose(file);
}

static void compose_batches(struct load *load)
{
    for (size_t bytes = 0; load->batch_count < BATCHES_MAX && bytes < BATCH_BYTES_MAX;) {
        struct batch batch = batch_random(&load->mix);
        bytes += batch.requests.size + batch.replies.rest.size;
        load->batches[load->batch_count++] = batch;
    }
}

static void send_batch(struct client *client, struct batch batch)
{
    client->expected = batch.replies;
    client->sent_at = now();
    connection_send(client->connection, batch.requests);
}

static void show_start(const char *label, struct slice bytes)
{
    fputs(label, stderr);
    for (size_t i = 0; i < MIN(bytes.size, 80); i++) {
        unsigned char byte = (unsigned char)bytes.data[i];
        fprintf(stderr, isprint(byte) ? "%c" : "\\x%02x", byte);
    }
    fputs("...\n", stderr);
}

static void check(struct client *client, struct slice received)
{
    struct slice expected = client->expected.rest;
    if (replies_match(&client->expected, received))
        return;
    show_start("expected ", expected);
    show_start("got      ", received);
    errx(EXIT_FAILURE, "a wrong reply");
}

static void receive(struct client *client)
{
    do
        check(client, connection_receive(client->connection));
    while (connection_has_pending(client->connection));
}

static void exchange(struct client *client, struct batch batch)
{
    send_batch(client, batch);
    while (client->expected.rest.size)
        receive(client);
}

static void store_keys(const struct load *load)
{
    struct client client = { .connection = connection_open(load->store_port, load->tls) };
    for (int first = 0; first < load->mix.key_count; first += SETS_AT_ONCE)
        exchange(&client, batch_storing(&load->mix, first, MIN(SETS_AT_ONCE, load->mix.key_count - first)));
    connection_close(client.connection);
}

static void set_free(struct load *load, struct client *client)
{
    client->next_free = load->free_clients;
    load->free_clients = client;
}

/* One batch on each connection shows that it was accepted, and keeps the listener's backlog short. */
static void connect_clients(struct load *load)
{
    for (int i = 0; i < load->clients + load->idle_clients; i++) {
        struct client *client = allocate(1, sizeof *client);
        client->connection = connection_open(load->port, load->tls);
        exchange(client, load->batches[(size_t)i % load->batch_count]);
        poller_watch(load->poller, client->connection.fd, client);
        if (i < load->clients)
            set_free(load, client);
    }
}

/* Sends up to `count` batches, as far as clients are free. */
static void send_next(struct load *load, uint64_t count)
{
    for (struct client *client; count > 0 && (client = load->free_clients); count--) {
        load->free_clients = client->next_free;
        send_batch(client, load->batches[load->sent++ % load->batch_count]);
    }
}

static void on_tick(struct load *load, nanos stop)
{
    uint64_t ticks;
    if (read(load->timer, &ticks, sizeof ticks) == sizeof ticks && now() < stop)
        send_next(load, ticks);
}

static void on_reply(struct load *load, struct client *client, nanos stop)
{
    receive(client);
    if (client->expected.rest.size)
        return;
    nanos time = now();
    load->latencies[load->answered++ % SAMPLES_MAX] = time - client->sent_at;
    set_free(load, client);
    if (!load->rate && time < stop)
        send_next(load, 1);
}

/* Returns how long it took. */
static nanos run(struct load *load)
{
    nanos start = now(), stop = start + load->milliseconds * NANOS_PER_MILLISECOND;
    if (load->rate)
        timer_set(load->timer, start, NANOS_PER_SECOND / load->rate);
    send_next(load, load->rate ? 1 : (uint64_t)load->clients);
    while (load->answered < load->sent || (load->rate && now() < stop)) {
        struct epoll_event events[256];
        int count = epoll_wait(load->poller, events, COUNT_OF(events), PATIENCE_SECONDS * 1000);
        if (count == 0 || now() > stop + PATIENCE_SECONDS * NANOS_PER_SECOND)
            errx(EXIT_FAILURE, "no reply in %d seconds", PATIENCE_SECONDS);
        for (int i = 0; i < count; i++) {
            if (events[i].data.ptr)
                on_reply(load, events[i].data.ptr, stop);
            else
                on_tick(load, stop);
        }
    }
    return now() - start;
}

static int compare_nanos(const void *a, const void *b)
{
    nanos x = *(const nanos *)a, y = *(const nanos *)b;
    return (x > y) - (x < y);
}

static void report(struct load *load, nanos duration)
{
    size_t count = MIN(load->answered, (size_t)SAMPLES_MAX);
    qsort(load->latencies, count, sizeof(nanos), compare_nanos);
    nanos p50 = load->latencies[count / 2], p99 = load->latencies[count * 99 / 100];
    printf("%zu %.6f %.3f %.3f\n", load->answered * (size_t)load->mix.depth,
           (double)duration / NANOS_PER_SECOND, (double)p50 / NANOS_PER_MICROSECOND,
           (double)p99 / NANOS_PER_MICROSECOND);
}

static void wait_for_a_line(void)
{
    fflush(stdout);
    for (int letter = 0; letter != '\n' && letter != EOF;)
        letter = getchar();
}

int main(int argc, char **argv)
{
    static struct load load;
    if (argc < 2)
        errx(EXIT_FAILURE, "usage: load KEY_FILE [NAME=NUMBER]...");
    read_keys(&load.mix, argv[1]);
    for (int i = 2; i < argc; i++)
        parse_setting(&load, argv[i]);
    if (!load.mix.key_count || !load.clients || !load.mix.depth || !load.mix.keys_per_get)
        errx(EXIT_FAILURE, "expected some keys, and clients, depth and keys_per_get of at least 1");

    load.poller = poller_open();
    load.timer = timer_open(load.poller);
    compose_batches(&load);
    if (load.store_port)
        store_keys(&load);
    connect_clients(&load);
    puts("ready");
    wait_for_a_line();
    report(&load, run(&load));
    wait_for_a_line();
    return EXIT_SUCCESS;
}
