/*
 * Enforces max_memory. While the workers together hold too much, each first takes back what its clients'
 * buffers do not use. It then publishes the rank of the client that it would close, and the worker with the
 * highest of all closes that client. Stalled clients rank above working ones.
 *
 * Agreeing takes time, and a request that has been started cannot be taken back. So if the total still grows,
 * each client's input is capped. One that needs more is a candidate, so its wait ends: memory is freed, or it
 * is closed.
 */
#include "proxy/private.h"

/* The total can pass the limit by this fraction of it before anyone looks. */
enum { SLACK_DIVISOR = 32 };

/*
 * Input is capped once the total has passed the limit by this fraction of it. Closing clients frees memory
 * only down to the limit, so this is also how much those that waited can read before they wait again.
 */
enum { EXCESS_DIVISOR = 4 };

/* A client that chashd has been waiting for this long is stalled. */
static const micros STALL_TIME = 50 * MILLISECOND;

/* However many clients there are, each is read this far, so that small requests go on. */
#define LEAST_INPUT (16 * KB - sizeof(struct block))

/* The rank of a worker that knows memory to be short, and has no client to close. */
enum { NO_CANDIDATE = 1 };

static size_t input_capacity(const struct client *client)
{
    return client->stream.input.block ? client->stream.input.block->capacity : 0;
}

/* What closing it would free. Requests that are under way stay until their backends have answered. */
static size_t bytes_held_by(const struct client *client)
{
    return input_capacity(client) + client->stream.output.size + client->reply_bytes +
           (client->dump ? dump_bytes_held(client->dump) : 0);
}

static bool has_stalled(const struct client *client)
{
    return client_is_awaited(client) && loop_now(client->worker->loop) - client->last_progress >= STALL_TIME;
}

/*
 * First comes the client that has been stalled longest, and then the one that holds the most. A rank must not
 * change with time alone, or the workers would never agree.
 */
static uint64_t rank_of(const struct client *client)
{
    return has_stalled(client) ? UINT64_MAX - (uint64_t)client->last_progress : bytes_held_by(client);
}

static size_t max_memory_of(const struct worker *worker)
{
    return worker->generations.current->generation->config->max_memory;
}

/* A client that holds no more than this, a quarter of an even share, is not a cause of the shortage. */
static size_t spared_size(const struct worker *worker)
{
    return max_memory_of(worker) / 4 / MAX(worker->runtime->connections, 1);
}

size_t memory_limit_input_max(const struct worker *worker)
{
    return MAX(spared_size(worker) + 1, LEAST_INPUT);
}

/* A working client is not closed for input that can still be read on, or has only to wait its turn. */
static bool is_candidate(const struct client *client, size_t spared, size_t input_max)
{
    size_t size = input_size(&client->stream.input);
    bool input_fits = size < input_max || (size == input_max && client->is_stalled);
    if (input_fits && !has_stalled(client))
        return bytes_held_by(client) - input_capacity(client) > input_max;
    return bytes_held_by(client) > spared;
}

/* Returns NULL if all are spared. */
static struct client *find_candidate(struct worker *worker)
{
    size_t spared = spared_size(worker), input_max = memory_limit_input_max(worker);
    struct client *client, *candidate = NULL;
    uint64_t highest = NO_CANDIDATE;
    LIST_FOREACH(client, &worker->clients, siblings) {
        uint64_t rank = is_candidate(client, spared, input_max) ? rank_of(client) : NO_CANDIDATE;
        if (rank > highest) {
            highest = rank;
            candidate = client;
        }
    }
    return candidate;
}

static void publish_rank(struct worker *worker, uint64_t rank)
{
    struct runtime_thread *thread = worker->thread;
    if (thread->shed_rank != rank && atomic_exchange(&thread->shed_rank, rank) != rank)
        runtime_wake_routing_threads(worker->runtime);
}

/* False too while some worker has yet to publish, which it is then woken to do. */
static bool is_highest_of_all(struct runtime *runtime, uint64_t rank)
{
    for (unsigned i = FIRST_WORKER; i < runtime->thread_count; i++) {
        uint64_t other = runtime->threads[i].shed_rank;
        if (other == 0)
            runtime_wake_routing_threads(runtime);
        if (other == 0 || other > rank)
            return false;
    }
    return true;
}

static void shed(struct client *client)
{
    log_limited(LOG_WARN, "buffers have reached max_memory (%zu MB); closed client %s, which %s (%zu KB)",
                max_memory_of(client->worker) / MB, client_address_spell(&client->address).text,
                has_stalled(client) ? "had been stalled longest" : "held the most",
                bytes_held_by(client) / KB);
    counter_add(&client->counters->connections_shed, 1);
    client_close(client);
}

/* Publishes what the worker holds, and notes and returns whether all together hold too much. */
static bool update_shortage(struct worker *worker)
{
    worker->thread->memory = heap_in_use();
    size_t total = runtime_memory(worker->runtime), max_memory = max_memory_of(worker);
    worker->is_short_of_memory = total > max_memory;
    worker->is_input_capped = total > max_memory + max_memory / EXCESS_DIVISOR;
    return worker->is_short_of_memory;
}

/* A large command that is still arriving is left alone, or it would be copied again at each read. */
void memory_limit_compact_input(struct client *client)
{
    if (input_size(&client->stream.input) <= MB || has_stalled(client))
        input_compact(&client->stream.input);
}

static void compact_inputs(struct worker *worker)
{
    struct client *client;
    LIST_FOREACH(client, &worker->clients, siblings)
        memory_limit_compact_input(client);
}

static void check_memory(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, memory_check);
    worker->memory_unchecked = max_memory_of(worker) / SLACK_DIVISOR / runtime_worker_count(worker->runtime);
    if (update_shortage(worker))
        compact_inputs(worker);
    if (!update_shortage(worker)) {
        publish_rank(worker, 0);
        return;
    }
    struct client *candidate = find_candidate(worker);
    uint64_t rank = candidate ? rank_of(candidate) : NO_CANDIDATE;
    publish_rank(worker, rank);
    if (!candidate || !is_highest_of_all(worker->runtime, rank))
        return;
    if (update_shortage(worker))
        shed(candidate);
    else
        publish_rank(worker, 0);
}

/* One iteration can read thousands of clients, so a shortage must show before its end. */
void memory_limit_schedule_check(struct worker *worker)
{
    update_shortage(worker);
    loop_defer(worker->loop, &worker->memory_check);
}

void memory_limit_init(struct worker *worker)
{
    worker->memory_check.run = check_memory;
}
