/*
 * A page is what an exporter sends. It is built on a thread of its own, and shared by all who asked for it.
 */
#pragma once

#include <event2/buffer.h>

#include "base/text.h"
#include "topology/topology.h"

/* Once built, it is for the main thread alone. */
struct page {
    struct slice bytes; /* mapped */
    size_t references;
};

/* Adds the page without copying it. The buffer holds the page until it is sent. False if memory runs out. */
bool page_add_to(struct page *page, struct evbuffer *buffer);

typedef void page_writer(struct text *text, const struct generation *generation);

/* Builds one page at a time. Start it with the first three fields set, and the others 0. */
struct page_builder {
    struct topology *topology;
    page_writer *write;
    /* Called on the main thread. `page` is NULL if memory ran out, and is only lent. */
    void (*on_built)(struct page_builder *builder, struct page *page);

    struct generation *generation; /* held while a build runs, and NULL otherwise */
    pthread_t thread;
    struct page *page; /* the result; NULL if memory ran out */
    struct task finish;
};

static inline bool page_builder_is_busy(const struct page_builder *builder)
{
    return builder->generation;
}

/* Starts a page of the current generation. If no thread can start, calls `on_built` at once, with NULL. */
void page_builder_start(struct page_builder *builder);

/* Waits for a build that is running, and discards its page. */
void page_builder_stop(struct page_builder *builder);
