/* A listing's socket. What happens on it counts neither for the backend's health nor as its traffic. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "link/backend_login.h"
#include "link/listing_private.h"

/* Enough for any server's stats. */
enum { STATS_LINES_MAX = 10000 };

void listing_end(struct listing *listing, enum listing_status status, const char *format, ...)
{
    if (listing_is_over(listing))
        return;
    listing->status = status;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(listing->reason, sizeof listing->reason, format, arguments);
    va_end(arguments);
}

/* With idle_timeout, a server may have closed the connection long before its END is read. */
static void lose_connection(struct listing *listing, const char *reason)
{
    if (listing->phase == PHASE_VERSION && !listing_is_over(listing) && !input_size(&listing->stream.input))
        listing->status = LISTING_ENDED;
    listing_end(listing, LISTING_FAILED, "%s", reason);
    listing->is_crawling = false;
}

/* `cause` is why the attempt before this one failed, or 0. */
static void try_endpoints(struct listing *listing, int cause, event_callback_fn callback)
{
    struct connect_info info;
    listing->epoch = backend_epoch(listing->backend);
    backend_get_connect_info(listing->backend, &info);
    listing->phase = PHASE_RESOLVING;
    while (listing->phase == PHASE_RESOLVING && listing->attempt < info.endpoints.count) {
        cause = stream_connect(&listing->stream, listing->loop, &info.endpoints.at[listing->attempt++],
                               info.tls, info.tls_name, callback, listing);
        if (cause == 0)
            listing->phase = PHASE_CONNECTING;
    }
    if (cause)
        listing_end(listing, LISTING_FAILED, "cannot connect: %s", strerror(cause));
    else if (listing->phase == PHASE_RESOLVING && !info.is_resolving)
        listing_end(listing, LISTING_FAILED, "its name does not resolve");
    tls_context_release(info.tls);
}

void listing_dial(struct listing *listing, event_callback_fn callback)
{
    try_endpoints(listing, 0, callback);
}

static void write_output(struct listing *listing)
{
    if (stream_write(&listing->stream) != STREAM_OK)
        lose_connection(listing, stream_failure(errno));
}

void listing_send(struct listing *listing, struct slice command)
{
    output_add(&listing->stream.output, command);
    write_output(listing);
}

static void ask_for_stats(struct listing *listing)
{
    listing->phase = PHASE_STATS;
    listing->lines_left = STATS_LINES_MAX;
    listing_send(listing, SLICE("stats\r\n"));
}

void listing_log_in(struct listing *listing)
{
    const char *problem = backend_login_send(listing->backend, &listing->stream.output);
    if (problem) {
        listing_end(listing, LISTING_FAILED, "%s", problem);
        return;
    }
    listing->login = LOGIN_SENT;
    write_output(listing);
}

void listing_take_login_answer(struct listing *listing, struct slice line)
{
    const char *problem = backend_login_check(listing->backend, line);
    if (problem) {
        listing_end(listing, LISTING_FAILED, "%s", problem);
        return;
    }
    listing->login = LOGIN_ACCEPTED;
    ask_for_stats(listing);
}

static void finish_dialling(struct listing *listing, event_callback_fn callback)
{
    int cause = socket_connect_result(listing->stream.fd);
    if (cause) {
        stream_close(&listing->stream);
        try_endpoints(listing, cause, callback);
    } else if (stream_set_reading(&listing->stream, true)) {
        ask_for_stats(listing);
    } else {
        lose_connection(listing, strerror(ENOMEM));
    }
}

static void receive(struct listing *listing)
{
    struct stream *stream = &listing->stream;
    size_t size_before = input_size(&stream->input);
    enum stream_status status = stream_read(stream, 0);
    if (status != STREAM_OK)
        lose_connection(listing, status == STREAM_ENDED ? "it closed the connection" : stream_failure(errno));
    else if (stream->output.size)
        write_output(listing); /* it was waiting for the TLS handshake */
    if (input_size(&stream->input) > size_before)
        listing->waits_since = loop_now(listing->loop);
}

void listing_transfer(struct listing *listing, short what, event_callback_fn callback)
{
    if (what & EV_READ) {
        receive(listing);
        return;
    }
    stream_unblock(&listing->stream);
    if (listing->phase == PHASE_CONNECTING)
        finish_dialling(listing, callback);
    else
        write_output(listing);
}
