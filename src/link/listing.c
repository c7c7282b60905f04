/* A listing's life in the event loop: when it starts, reads, gives news, times out and is freed. */
#include <errno.h>
#include <stdlib.h>

#include "link/listing_private.h"

/* A crawl is silent while it passes over expired items and empty buckets. */
enum { TIMEOUTS_OF_SILENCE = 20 };

/* How often a waiting listing looks for a timeout, or for its backend having gone down. */
static const micros CHECK_INTERVAL = 50 * MILLISECOND;

static const micros FINISHING_TIME = 10 * SECOND;

/* Those that are closed, and still read so that their servers come to no harm. */
static _Thread_local LIST_HEAD(, listing) finishing;
static _Thread_local struct task *on_all_finished;

static void listing_free(struct listing *listing)
{
    stream_close(&listing->stream);
    output_clear(&listing->stream.output);
    if (listing->has_turn)
        listing->backend->is_being_listed = false;
    event_free(listing->timer);
    backend_release(listing->backend);
    free(listing);
}

static void stop_finishing(struct listing *listing)
{
    LIST_REMOVE(listing, siblings);
    if (LIST_EMPTY(&finishing) && on_all_finished) {
        loop_post(listing->loop, on_all_finished);
        on_all_finished = NULL;
    }
    listing_free(listing);
}

static void give_news(struct listing *listing)
{
    listing->is_awaited = false;
    loop_defer(listing->loop, listing->on_news);
}

static void on_event(evutil_socket_t fd, short what, void *argument)
{
    struct listing *listing = argument;
    /* The caller has keys left to take, and its last one lies in the input. */
    if (listing->on_news && !listing->is_awaited && (what & EV_READ)) {
        stream_set_reading(&listing->stream, false);
        return;
    }
    listing_transfer(listing, what, on_event);
    if (!listing->on_news) {
        listing_discard_lines(listing);
        if (!listing->is_crawling)
            stop_finishing(listing);
        return;
    }
    /* This does not wait for the caller, since the stats tell of the crawler only for the moment. */
    listing_take_stats(listing);
    bool has_input = listing->phase >= PHASE_KEYS && input_size(&listing->stream.input);
    if (listing->is_awaited && (has_input || listing_is_over(listing)))
        give_news(listing);
}

static void check_backend(struct listing *listing)
{
    if (!backend_is_up(listing->backend))
        listing_end(listing, LISTING_FAILED, "it is down");
    else if (listing->phase >= PHASE_CONNECTING && listing->epoch != backend_epoch(listing->backend))
        listing_end(listing, LISTING_FAILED, "it was down, or its address or TLS changed");
}

static void set_timer(struct listing *listing)
{
    if (!evtimer_pending(listing->timer, NULL) && !timer_start(listing->timer, CHECK_INTERVAL))
        listing_end(listing, LISTING_FAILED, "%s", strerror(ENOMEM));
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct listing *listing = argument;
    if (!listing->on_news) {
        stop_finishing(listing);
        return;
    }
    if (!listing->is_awaited)
        return;
    check_backend(listing);
    if (loop_now(listing->loop) - listing->waits_since >= TIMEOUTS_OF_SILENCE * listing->backend->timeout)
        listing_end(listing, LISTING_FAILED, "it timed out");
    if (listing->phase == PHASE_RESOLVING && !listing_is_over(listing))
        listing_dial(listing, on_event);
    set_timer(listing);
    if (listing_is_over(listing))
        give_news(listing);
}

struct listing *listing_open(struct loop *loop, struct backend *backend, struct task *on_news)
{
    struct listing *listing = malloc(sizeof *listing);
    if (!listing)
        return NULL;
    *listing = (struct listing){ .loop = loop, .on_news = on_news, .status = LISTING_WAITS };
    listing->timer = evtimer_new(loop->base, on_timer, listing);
    if (!listing->timer) {
        free(listing);
        return NULL;
    }
    listing->backend = backend_hold(backend);
    return listing;
}

static void start(struct listing *listing)
{
    if (backend_capabilities(listing->backend).commands == COMMANDS_TWEMPROXY) {
        listing_end(listing, LISTING_REFUSED, "it is a twemproxy");
        return;
    }
    listing->has_turn = !atomic_exchange(&listing->backend->is_being_listed, true);
    if (listing->has_turn)
        listing_dial(listing, on_event);
    else
        listing_end(listing, LISTING_BUSY, "a sweep or a dump is listing its keys");
}

/* Only events read the socket, so the loop gets a turn after each block of input. */
static void await_server(struct listing *listing)
{
    if (!listing->is_awaited)
        listing->waits_since = loop_now(listing->loop);
    listing->is_awaited = true;
    set_timer(listing);
    if (listing->phase >= PHASE_STATS && !stream_set_reading(&listing->stream, true))
        listing_end(listing, LISTING_FAILED, "%s", strerror(ENOMEM));
}

static bool must_be_finished(const struct listing *listing)
{
    return listing->is_crawling && metadump_must_be_finished(&listing->stats);
}

enum listing_status listing_next(struct listing *listing, struct listed_key *key)
{
    check_backend(listing);
    if (listing->phase == PHASE_NEW && !listing_is_over(listing))
        start(listing);
    if (listing_take_key(listing)) {
        const struct metadump_entry *entry = &listing->entry;
        *key = (struct listed_key){ .key = { entry->key, entry->key_size },
                                    .line = entry->line,
                                    .item_size = entry->item_size,
                                    .slab_class = entry->slab_class };
        return LISTING_KEY;
    }
    if (!listing_is_over(listing))
        await_server(listing);
    if (listing_is_over(listing))
        listing->is_awaited = false;
    return listing->status;
}

uint64_t listing_size(const struct listing *listing)
{
    return listing->stats.items;
}

bool listing_is_complete(const struct listing *listing)
{
    return listing->phase >= PHASE_KEYS && metadump_uses_hash(&listing->stats);
}

const char *listing_reason(const struct listing *listing)
{
    return listing->reason;
}

bool listing_was_read_too_slowly(const struct listing *listing)
{
    return listing->was_read_too_slowly;
}

size_t listing_bytes_held(const struct listing *listing)
{
    const struct block *input = listing->stream.input.block;
    return input ? input->capacity : 0;
}

void listing_close(struct listing *listing)
{
    if (!listing)
        return;
    loop_cancel(listing->loop, listing->on_news);
    listing->on_news = NULL;
    if (must_be_finished(listing))
        listing_discard_lines(listing);
    if (must_be_finished(listing) && stream_set_reading(&listing->stream, true) &&
        timer_start(listing->timer, FINISHING_TIME))
        LIST_INSERT_HEAD(&finishing, listing, siblings);
    else
        listing_free(listing);
}

bool listings_are_finishing(struct task *on_finished)
{
    on_all_finished = LIST_EMPTY(&finishing) ? NULL : on_finished;
    return !LIST_EMPTY(&finishing);
}

void listings_abandon(struct loop *loop)
{
    for (struct listing *listing = LIST_FIRST(&finishing), *next; listing; listing = next) {
        next = LIST_NEXT(listing, siblings);
        if (listing->loop == loop)
            stop_finishing(listing);
    }
}
