#include "monitor/coordination/layout_fetch.h"

#include "base/fingerprint.h"

/* A layout may take this much, or this many times the pool's own. A record cannot ask for more. */
enum { BYTES_ALWAYS_ALLOWED = 64 * MB, TIMES_OWN_ALLOWED = 4 };

struct layout_fetch {
    struct loop *loop;
    uint64_t fingerprint;
    const struct layout_reader *reader;
    layout_handler *on_end; /* NULL once it is cancelled */
    void *context;
    struct task on_built;
    bool is_building;
    pthread_t thread;

    /* The thread has these while it runs. */
    struct arena arena;
    const char *pool, *text;
    size_t bytes_max;
    void *result;
};

static void *build(void *argument)
{
    struct layout_fetch *fetch = argument;
    struct description description;
    if (description_read(slice_of(fetch->text), fetch->bytes_max, &fetch->arena, &description) &&
        description.copies <= COPIES_MAX)
        fetch->result = fetch->reader->build(&description, fetch->pool);
    loop_post(fetch->loop, &fetch->on_built);
    return NULL;
}

static void join(struct layout_fetch *fetch)
{
    if (fetch->is_building)
        pthread_join(fetch->thread, NULL);
    fetch->is_building = false;
}

static void on_built(struct task *task)
{
    struct layout_fetch *fetch = CONTAINER_OF(task, struct layout_fetch, on_built);
    join(fetch);
    if (fetch->on_end)
        fetch->on_end(fetch->context, fetch->fingerprint, fetch->result);
    else
        fetch->reader->release(fetch->result);
    arena_free(&fetch->arena);
    free(fetch);
}

static void on_fetched(void *context, const struct outcome *outcome)
{
    struct layout_fetch *fetch = context;
    struct slice text = record_value(outcome);
    if (fetch->on_end && fetch->pool && fingerprint_of(text) == fetch->fingerprint)
        fetch->text = arena_string(&fetch->arena, text);
    fetch->is_building = fetch->text && pthread_create(&fetch->thread, NULL, build, fetch) == 0;
    if (!fetch->is_building)
        loop_post(fetch->loop, &fetch->on_built);
}

struct layout_fetch *layout_fetch_start(struct witness *witness, uint64_t fingerprint,
                                        const struct layout_reader *reader, layout_handler *on_end,
                                        void *context)
{
    const struct pool *pool = witness->coordinator->pool;
    struct layout_fetch *fetch = malloc(sizeof *fetch);
    if (!fetch)
        return NULL;
    *fetch = (struct layout_fetch){ witness->coordinator->loop,
                                    fingerprint,
                                    reader,
                                    on_end,
                                    context,
                                    .on_built.run = on_built,
                                    .bytes_max = MAX((size_t)BYTES_ALWAYS_ALLOWED,
                                                     TIMES_OWN_ALLOWED * pool->layout->bytes) };
    fetch->pool = arena_string(&fetch->arena, slice_of(pool->config->name));
    record_send(witness, &(struct record_command){ RECORD_GET, RECORD_LAYOUT, .id = fingerprint }, NULL,
                on_fetched, fetch);
    return fetch;
}

void layout_fetch_cancel(struct layout_fetch *fetch)
{
    if (!fetch)
        return;
    fetch->on_end = NULL;
    join(fetch);
}
