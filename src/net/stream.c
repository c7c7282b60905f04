#include "net/stream.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

enum { VECTORS_MAX = 64 };

bool stream_open(struct stream *stream, struct loop *loop, int fd, SSL *tls, event_callback_fn callback,
                 void *argument)
{
    stream->fd = fd;
    stream->tls = tls;
    stream->readable = event_new(loop->base, fd, EV_READ | EV_PERSIST, callback, argument);
    if (stream->readable)
        return true;
    tls_close(tls);
    stream->tls = NULL;
    close(fd);
    return false;
}

int stream_connect(struct stream *stream, struct loop *loop, const struct endpoint *endpoint,
                   SSL_CTX *context, const char *tls_name, event_callback_fn callback, void *argument)
{
    int fd = endpoint_connect(endpoint);
    if (fd < 0)
        return errno;
    SSL *tls = context ? tls_connect(context, fd, tls_name) : NULL;
    if (context && !tls) {
        close(fd);
        return ENOMEM;
    }
    if (stream_open(stream, loop, fd, tls, callback, argument) && stream_await_writable(stream))
        return 0;
    stream_close(stream);
    return ENOMEM;
}

void stream_close(struct stream *stream)
{
    if (!stream_is_open(stream))
        return;
    event_free(stream->readable);
    if (stream->writable)
        event_free(stream->writable);
    tls_close(stream->tls);
    close(stream->fd);
    input_clear(&stream->input);
    *stream = (struct stream){ .output = stream->output };
}

void stream_abort(struct stream *stream)
{
    const struct linger at_once = { .l_onoff = 1, .l_linger = 0 };
    if (stream_is_open(stream))
        setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    stream_close(stream);
}

bool stream_set_reading(struct stream *stream, bool is_reading)
{
    if (stream->is_reading == is_reading)
        return true;
    stream->is_reading = is_reading;
    if (!is_reading)
        return event_del(stream->readable) == 0;
    /* In this order, since event_add does not watch the socket of an event that is active. */
    if (event_add(stream->readable, NULL) != 0)
        return false;
    if (stream->tls && tls_has_pending(stream->tls))
        event_active(stream->readable, EV_READ, 0);
    return true;
}

bool stream_await_writable(struct stream *stream)
{
    const struct event *model = stream->readable;
    if (!stream->writable)
        stream->writable = event_new(event_get_base(model), stream->fd, EV_WRITE, event_get_callback(model),
                                     event_get_callback_arg(model));
    stream->is_blocked = stream->writable && event_add(stream->writable, NULL) == 0;
    return stream->is_blocked;
}

void stream_unblock(struct stream *stream)
{
    stream->is_blocked = false;
    /* It may have been a read that had to write, as in a handshake. */
    if (stream->tls && stream->is_reading)
        event_active(stream->readable, EV_READ, 0);
}

static enum stream_status out_of_memory(void)
{
    errno = ENOMEM;
    return STREAM_FAILED;
}

/*
 * TLS gives a record at a time, so read on while OpenSSL holds more. The socket's event reports the rest. An
 * end or an error shows again on the next call.
 */
static ssize_t read_records(struct stream *stream, size_t room)
{
    size_t total = 0;
    ssize_t size;
    do {
        size = tls_read(stream->tls, stream->input.end + total, room - total);
        total += (size_t)MAX(size, 0);
    } while (size > 0 && total < room && tls_has_pending(stream->tls));
    bool must_wait = size < 0 && errno == EAGAIN;
    if (must_wait && tls_wants_write(stream->tls) && !stream_await_writable(stream)) {
        errno = ENOMEM;
        return -1;
    }
    if (total && (size > 0 ? tls_has_pending(stream->tls) : !must_wait))
        event_active(stream->readable, EV_READ, 0);
    return total ? (ssize_t)total : size;
}

enum stream_status stream_read_up_to(struct stream *stream, size_t expected, size_t most)
{
    size_t room = input_reserve(&stream->input, expected);
    room = MIN(room, most);
    if (room == 0)
        return out_of_memory();
    ssize_t size = stream->tls ? read_records(stream, room) : recv(stream->fd, stream->input.end, room, 0);
    if (size < 0)
        return errno == EAGAIN || errno == EINTR ? STREAM_OK : STREAM_FAILED;
    stream->input.end += size;
    return size ? STREAM_OK : STREAM_ENDED;
}

/*
 * memcached 1.6.18 may take only the front of a record that starts in the middle of a command, and then wait
 * for the socket, with the rest unseen in OpenSSL's buffer. So towards a backend, a batch of several records
 * ends in one of a single byte. That keeps the socket readable until all before it is read, and cannot be
 * read in part.
 */
static size_t next_record_size(const struct stream *stream)
{
    size_t size = stream->output.size;
    if (stream->is_mid_batch && size > 1 && tls_is_client(stream->tls))
        size--;
    return MIN(size, (size_t)TLS_RECORD_MAX);
}

/* Up to `size` bytes from the front of the output, in one piece. They are copied to `scratch` if need be. */
static struct slice join_front(struct output *output, size_t size, char *scratch)
{
    struct iovec vectors[VECTORS_MAX];
    size_t count = output_peek(output, vectors, VECTORS_MAX), joined = 0;
    if (vectors[0].iov_len >= size)
        return (struct slice){ vectors[0].iov_base, size };
    for (size_t i = 0; i < count && joined < size; i++) {
        size_t piece = MIN(vectors[i].iov_len, size - joined);
        memcpy(scratch + joined, vectors[i].iov_base, piece);
        joined += piece;
    }
    return (struct slice){ scratch, joined };
}

/*
 * Each record costs a system call, so it is filled. Not inlined, so that a plain write needs no room for one.
 */
__attribute__((noinline)) static ssize_t write_record(struct stream *stream)
{
    char scratch[TLS_RECORD_MAX];
    size_t wanted = stream->record_size ? stream->record_size : next_record_size(stream);
    struct slice record = join_front(&stream->output, wanted, scratch);
    bool is_in_handshake = !tls_is_established(stream->tls);
    ssize_t size = tls_write(stream->tls, record);
    /* A write that ends a handshake reads, and may take what follows the handshake too. */
    if (size > 0 && is_in_handshake && stream->is_reading && tls_has_pending(stream->tls))
        event_active(stream->readable, EV_READ, 0);
    stream->record_size = size < 0 ? (uint16_t)record.size : 0;
    if (size > 0)
        stream->is_mid_batch = (size_t)size < stream->output.size;
    return size;
}

/* send and sendmsg skip the file layer that write and writev go through. */
static ssize_t write_some(struct stream *stream)
{
    if (stream->tls)
        return write_record(stream);
    struct iovec vectors[VECTORS_MAX];
    size_t count = output_peek(&stream->output, vectors, VECTORS_MAX);
    if (count == 1)
        return send(stream->fd, vectors[0].iov_base, vectors[0].iov_len, MSG_NOSIGNAL);
    return sendmsg(stream->fd, &(struct msghdr){ .msg_iov = vectors, .msg_iovlen = count }, MSG_NOSIGNAL);
}

static enum stream_status write_all(struct stream *stream)
{
    while (stream->output.size && !stream->is_blocked) {
        ssize_t size = write_some(stream);
        if (size >= 0)
            output_consume(&stream->output, (size_t)size);
        else if (errno != EAGAIN && errno != EINTR)
            return STREAM_FAILED;
        else if (stream->tls && !tls_wants_write(stream->tls))
            break; /* a handshake waits for the peer; the owner writes again after its next read */
        else if (!stream_await_writable(stream))
            return out_of_memory();
    }
    return STREAM_OK;
}

/* Fails on a unix socket. */
static bool set_cork(const struct stream *stream, int is_on)
{
    return setsockopt(stream->fd, IPPROTO_TCP, TCP_CORK, &is_on, sizeof is_on) == 0;
}

/* Several records are corked, or each would go through the network stack alone and wake the peer. */
enum stream_status stream_write(struct stream *stream)
{
    if (stream->output.failed)
        return out_of_memory();
    bool is_corked =
        stream->tls && stream->output.size > TLS_RECORD_MAX && !stream->is_blocked && set_cork(stream, true);
    enum stream_status status = write_all(stream);
    if (is_corked)
        set_cork(stream, false);
    return status;
}

bool stream_has_unread(const struct stream *stream)
{
    int size;
    return ioctl(stream->fd, FIONREAD, &size) == 0 && size > 0;
}

size_t stream_bytes_in_socket(const struct stream *stream)
{
    int size;
    return ioctl(stream->fd, TIOCOUTQ, &size) == 0 ? (size_t)size : 0;
}

/* OpenSSL holds the start of a record until its header is whole, and says so by its read state after that. */
bool stream_is_mid_record(const struct stream *stream)
{
    return stream->tls && (SSL_has_pending(stream->tls) || strcmp(SSL_rstate_string(stream->tls), "RB") == 0);
}

void stream_end_output(struct stream *stream)
{
    tls_close(stream->tls);
    stream->tls = NULL;
    shutdown(stream->fd, SHUT_WR);
}

const char *stream_failure(int cause)
{
    return cause == EPROTO && tls_last_error() ? tls_last_error() : strerror(cause);
}
