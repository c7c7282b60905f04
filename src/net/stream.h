/* A connected socket, plain or TLS, with its input, its output and its events. */
#pragma once

#include "base/input.h"
#include "base/output.h"
#include "net/endpoint.h"
#include "net/loop.h"
#include "net/tls.h"

struct stream {
    struct input input;
    struct output output;
    int fd;
    bool is_reading;
    bool is_blocked;      /* the socket is full, and the callback will get EV_WRITE when it is not */
    bool is_mid_batch;    /* TLS: the last record left some of the output behind */
    uint16_t record_size; /* TLS: of a record that the socket has yet to take, or 0 */
    SSL *tls;
    struct event *readable;
    struct event *writable; /* made when first needed, as most clients never need it */
};

enum stream_status {
    STREAM_OK,
    STREAM_ENDED,  /* the peer has no more to send */
    STREAM_FAILED, /* see errno, or stream_failure */
};

/*
 * Takes the socket and the session, which may be NULL, even if it fails for lack of memory. The callback gets
 * EV_READ or EV_WRITE. Input and output are left as they are.
 */
bool stream_open(struct stream *stream, struct loop *loop, int fd, SSL *tls, event_callback_fn callback,
                 void *argument);

/*
 * Starts to connect, with TLS unless `context` is NULL. The callback gets EV_WRITE once socket_connect_result
 * can tell how it went. Returns 0, or the errno.
 */
int stream_connect(struct stream *stream, struct loop *loop, const struct endpoint *endpoint,
                   SSL_CTX *context, const char *tls_name, event_callback_fn callback, void *argument);

static inline bool stream_is_open(const struct stream *stream)
{
    return stream->readable;
}

/* Closes the socket, if it is open, and drops the input. The output stays. */
void stream_close(struct stream *stream);

/* The same, but with a reset, so that the kernel sends no more of what it holds. */
void stream_abort(struct stream *stream);

/* Both return false if memory runs out. */
bool stream_set_reading(struct stream *stream, bool is_reading);
bool stream_await_writable(struct stream *stream);

/* Call this when the callback gets EV_WRITE. */
void stream_unblock(struct stream *stream);

/* Reads once, onto the input, and at most `most` bytes. See input_reserve for `expected`. */
enum stream_status stream_read_up_to(struct stream *stream, size_t expected, size_t most);

static inline enum stream_status stream_read(struct stream *stream, size_t expected)
{
    return stream_read_up_to(stream, expected, SIZE_MAX);
}

/* Writes as much of the output as the socket takes. */
enum stream_status stream_write(struct stream *stream);

/* Whether bytes have arrived that have not been read. Closing the socket would then reset it. */
bool stream_has_unread(const struct stream *stream);

/* How many bytes have been written that the peer has yet to take. */
size_t stream_bytes_in_socket(const struct stream *stream);

/* Whether a TLS record has arrived in part. */
bool stream_is_mid_record(const struct stream *stream);

/* Tells the peer that no more will be written. What is read after that is no longer decrypted. */
void stream_end_output(struct stream *stream);

/* Why a stream failed with this errno. */
const char *stream_failure(int cause);
