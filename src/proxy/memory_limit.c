/*
 * Enforces max_memory. While the workers together hold too much, each first takes back what its clients'
 * buffers do not use. It then publishes the rank of the client that it would close, and the worker with the
 * highest of all closes that client. Stalled clients rank above working ones.
 */
#include "proxy/private.h"

/* The total can pass the limit by this fraction of it before anyone looks. */
enum { SLACK_DIVISOR = 32 };

/* A client that chashd has been waiting for this long is stalled. */
static const micros STALL_TIME = 50 * MILLISECOND;

/* The rank of a worker that knows memory to be short, and has no client to close. */
enum { NO_CANDIDATE = 1 };

/* What closing it would free. Requests that are under way stay until their backends have answered. */
static size_t bytes_held_by(const struct client *client)
{
    const struct block *input = client->stream.input.block;
    return (input ? input->capacity : 0) + client->stream.output.size + client->reply_bytes +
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

/* Returns NULL if no client holds enough to be a cause, which is a quarter of an even share. */
static struct client *find_candidate(struct worker *worker, size_t max_memory)
{
    size_t least = max_memory / 4 / MAX(worker->runtime->connections, 1);
    struct client *client, *candidate = NULL;
    uint64_t highest = NO_CANDIDATE;
    LIST_FOREACH(client, &worker->clients, siblings) {
        uint64_t rank = bytes_held_by(client) > least ? rank_of(client) : NO_CANDIDATE;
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

static void shed(struct client *client, size_t max_memory)
{
    log_limited(LOG_WARN, "buffers have reached max_memory (%zu MB); closed client %s, which %s (%zu KB)",
                max_memory / MB, client_address_spell(&client->address).text,
                has_stalled(client) ? "had been stalled longest" : "held the most",
                bytes_held_by(client) / KB);
    counter_add(&client->counters->connections_shed, 1);
    client_close(client);
}

/* Publishes what the worker holds, and returns whether all together hold too much. */
static bool is_short(struct worker *worker, size_t max_memory)
{
    worker->thread->memory = heap_in_use();
    return runtime_memory(worker->runtime) > max_memory;
}

/*
 * A command that has arrived in part lies in a block that was chosen for speed, and may be far larger. A
 * large one that is still arriving is spared, or it would be copied again at each read.
 */
static void compact_inputs(struct worker *worker)
{
    struct client *client;
    LIST_FOREACH(client, &worker->clients, siblings) {
        if (input_size(&client->stream.input) <= MB || has_stalled(client))
            input_compact(&client->stream.input);
    }
}

static void check_memory(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, memory_check);
    size_t max_memory = worker->generations.current->generation->config->max_memory;
    worker->memory_unchecked = max_memory / SLACK_DIVISOR / runtime_worker_count(worker->runtime);
    if (is_short(worker, max_memory))
        compact_inputs(worker);
    worker->is_short_of_memory = is_short(worker, max_memory);
    if (!worker->is_short_of_memory) {
        publish_rank(worker, 0);
        return;
    }
    struct client *candidate = find_candidate(worker, max_memory);
    uint64_t rank = candidate ? rank_of(candidate) : NO_CANDIDATE;
    publish_rank(worker, rank);
    if (candidate && is_highest_of_all(worker->runtime, rank) && is_short(worker, max_memory))
        shed(candidate, max_memory);
}

void memory_limit_init(struct worker *worker)
{
    worker->memory_check.run = check_memory;
}
