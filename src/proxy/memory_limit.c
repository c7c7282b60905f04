/*
 * Enforces max_memory. While the workers together hold too much, each publishes how much its largest client
 * holds, and the worker with the largest of all closes that client.
 */
#include "proxy/private.h"

/* The total can pass the limit by this fraction of it before anyone looks. */
enum { SLACK_DIVISOR = 32 };

/* What closing it would free. Requests that are under way stay until their backends have answered. */
static size_t bytes_held_by(const struct client *client)
{
    const struct block *input = client->stream.input.block;
    return (input ? input->capacity : 0) + client->stream.output.size + client->reply_bytes;
}

static struct client *find_largest(struct worker *worker)
{
    struct client *client, *largest = NULL;
    LIST_FOREACH(client, &worker->clients, siblings) {
        if (!largest || bytes_held_by(client) > bytes_held_by(largest))
            largest = client;
    }
    return largest;
}

static void publish_largest(struct worker *worker, size_t bytes)
{
    struct runtime_thread *thread = worker->thread;
    if (thread->largest_client != bytes && atomic_exchange(&thread->largest_client, bytes) != bytes)
        runtime_wake_workers(worker->runtime);
}

/* False too while some worker has yet to publish, which it is then woken to do. */
static bool is_largest_of_all(struct runtime *runtime, size_t bytes)
{
    for (unsigned i = FIRST_WORKER; i < runtime->thread_count; i++) {
        size_t other = runtime->threads[i].largest_client;
        if (other == 0)
            runtime_wake_workers(runtime);
        if (other == 0 || other > bytes)
            return false;
    }
    return true;
}

static void shed(struct client *client, size_t bytes, size_t max_memory)
{
    log_limited(LOG_WARN,
                "buffers have reached max_memory (%zu MB); closed the client that held the most (%zu KB)",
                max_memory / MB, bytes / KB);
    counter_add(&client->counters->connections_shed, 1);
    client_close(client);
}

static void check_memory(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, memory_check);
    struct runtime *runtime = worker->runtime;
    size_t max_memory = worker->generations.current->generation->config->max_memory;
    worker->thread->memory = heap_in_use();
    worker->memory_unchecked = max_memory / SLACK_DIVISOR / runtime_worker_count(runtime);
    worker->is_short_of_memory = runtime_memory(runtime) > max_memory;

    struct client *largest = worker->is_short_of_memory ? find_largest(worker) : NULL;
    size_t bytes = largest ? bytes_held_by(largest) : 0;
    publish_largest(worker, worker->is_short_of_memory ? MAX(bytes, 1) : 0);
    /* One that holds well under an even share is not the cause. */
    bool is_to_blame = largest && bytes > max_memory / 4 / MAX(runtime->connections, 1);
    if (is_to_blame && is_largest_of_all(runtime, bytes))
        shed(largest, bytes, max_memory);
}

void memory_limit_init(struct worker *worker)
{
    worker->memory_check.run = check_memory;
}
