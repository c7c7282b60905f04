/*
 * max_memory. While the workers together hold too much, each posts the weight of its heaviest client, and the
 * one with the heaviest of all closes it.
 */
#include "proxy/private.h"

/* The total can pass the limit by this fraction of it before anyone looks. */
enum { SLACK_DIVISOR = 32 };

/* What closing it would free. Requests that are under way stay until their backends have answered. */
static size_t weight_of(const struct client *client)
{
    const struct block *input = client->stream.input.block;
    return (input ? input->capacity : 0) + client->stream.output.size + client->reply_bytes;
}

static struct client *find_heaviest(struct worker *worker)
{
    struct client *client, *heaviest = NULL;
    LIST_FOREACH(client, &worker->clients, siblings) {
        if (!heaviest || weight_of(client) > weight_of(heaviest))
            heaviest = client;
    }
    return heaviest;
}

static void post_weight(struct fleet_thread *thread, size_t weight)
{
    if (thread->heaviest_client != weight && atomic_exchange(&thread->heaviest_client, weight) != weight)
        fleet_tell_workers(thread->fleet);
}

/* False too while some worker has yet to post, which it is then asked to. */
static bool is_heaviest_of_all(struct fleet *fleet, size_t weight)
{
    for (unsigned i = MAIN_THREAD + 1; i < fleet->thread_count; i++) {
        size_t other = fleet->threads[i].heaviest_client;
        if (other == 0)
            fleet_tell_workers(fleet);
        if (other == 0 || other > weight)
            return false;
    }
    return true;
}

static void shed(struct client *client, size_t weight, size_t max_memory)
{
    log_limited(LOG_WARN,
                "buffers have reached max_memory (%zu MB); closed the client that held the most (%zu KB)",
                max_memory / MB, weight / KB);
    counter_add(&client->counters->connections_shed, 1);
    client_close(client);
}

static void audit(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, audit);
    struct fleet_thread *thread = worker->thread;
    struct fleet *fleet = thread->fleet;
    size_t max_memory = thread->current->generation->config->max_memory;
    thread->memory = heap_in_use();
    worker->memory_unwatched = max_memory / SLACK_DIVISOR / (fleet->thread_count - 1);
    worker->is_short_of_memory = fleet_memory(fleet) > max_memory;

    struct client *heaviest = worker->is_short_of_memory ? find_heaviest(worker) : NULL;
    size_t weight = heaviest ? weight_of(heaviest) : 0;
    post_weight(thread, worker->is_short_of_memory ? MAX(weight, 1) : 0);
    /* One that holds well under an even share is not the cause. */
    bool is_to_blame = heaviest && weight > max_memory / 4 / MAX(fleet->connections, 1);
    if (is_to_blame && is_heaviest_of_all(fleet, weight))
        shed(heaviest, weight, max_memory);
}

void budget_init(struct worker *worker)
{
    worker->audit.run = audit;
}
