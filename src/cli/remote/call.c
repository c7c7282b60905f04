#include "cli/remote/call.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <poll.h>
#include <unistd.h>

#include "net/endpoint.h"
#include "net/stream.h"

/* Ten times what 10,000 backends need. */
#define ANSWER_MAX (128 * MB)

/* Returns false, with errno set, at the deadline. */
static bool await(const struct call *call, short events)
{
    for (micros left; (left = call->deadline - clock_now()) > 0;) {
        struct pollfd wanted = { .fd = call->fd, .events = events };
        if (poll(&wanted, 1, (int)(MIN(left, MINUTE) / MILLISECOND) + 1) > 0)
            return true;
        if (call->is_cancelled && *call->is_cancelled)
            return false;
    }
    errno = ETIMEDOUT;
    return false;
}

/* Returns 0, or the errno. */
static int connect_to(struct call *call, const struct endpoint *endpoint)
{
    call->fd = endpoint_connect(endpoint);
    if (call->fd < 0)
        return errno;
    int cause = await(call, POLLOUT) ? socket_connect_result(call->fd) : errno;
    if (cause)
        close(call->fd);
    return cause;
}

bool call_open(struct call *call, const struct target *target, struct error *error)
{
    *call = (struct call){ .target = target, .deadline = clock_now() + target->timeout };
    struct endpoints endpoints;
    if (!endpoints_resolve(&target->address, &endpoints, error))
        return false;
    int cause = EDESTADDRREQ;
    for (size_t i = 0; cause && i < endpoints.count; i++)
        cause = connect_to(call, &endpoints.at[i]);
    if (cause)
        return FAIL(error, "%s", strerror(cause));
    const char *name = target->server_name ? target->server_name : target->address.host;
    if (!target->tls || (call->tls = tls_connect(target->tls, call->fd, name)))
        return true;
    close(call->fd);
    return FAIL(error, "cannot start TLS for the name \"%s\"", name);
}

void call_close(struct call *call)
{
    tls_close(call->tls);
    close(call->fd);
}

/* After a read or write that failed: waits until it is worth another try, if it ever will be. */
static bool can_retry(const struct call *call, short plain_events)
{
    if (errno != EAGAIN && errno != EINTR)
        return false;
    if (!call->tls)
        return await(call, plain_events);
    return await(call, tls_wants_write(call->tls) ? POLLOUT : POLLIN);
}

/*
 * `cause` is an errno, or 0 for a plain close. In TLS 1.3 a refusal can overtake the alert that explains it.
 */
static bool explain_loss(const struct call *call, int cause, struct error *error)
{
    if (cause && cause != ECONNRESET && cause != EPIPE)
        return FAIL(error, "%s", stream_failure(cause));
    return FAIL(error, "it closed the connection (%s)",
                call->tls ? "if it asks for a certificate, check --cert" : "if it uses TLS, add --tls");
}

static bool send_line(const struct call *call, struct slice line, struct error *error)
{
    while (line.size) {
        ssize_t size = call->tls ? tls_write(call->tls, line) : write(call->fd, line.data, line.size);
        if (size >= 0)
            line = slice_after(line, (size_t)size);
        else if (!can_retry(call, POLLOUT))
            return explain_loss(call, errno, error);
    }
    return true;
}

bool call_receive(const struct call *call, struct text *text, struct error *error)
{
    char buffer[16 * KB];
    ssize_t size;
    do {
        size = call->tls ? tls_read(call->tls, buffer, sizeof buffer) : read(call->fd, buffer, sizeof buffer);
    } while (size < 0 && can_retry(call, POLLIN));
    if (size <= 0)
        return explain_loss(call, size ? errno : 0, error);
    text_add(text, (struct slice){ buffer, (size_t)size });
    if (text->size > ANSWER_MAX)
        return FAIL(error, "its answer does not end");
    return !text->failed || FAIL(error, "out of memory");
}

/* Reads until `text` has a whole line, or more than any line that is expected. */
static bool receive_line(const struct call *call, struct text *text, struct error *error)
{
    while (text->size < 16 * KB && !memchr(text_slice(text).data, '\n', text->size)) {
        if (!call_receive(call, text, error))
            return false;
    }
    return true;
}

/* Another answer is not quoted, since it could repeat the password. */
static bool check_login(const struct call *call, struct slice answer, struct error *error)
{
    if (slice_equals(answer, SLICE(ERROR_LOGIN_FAILED)))
        return FAIL(error, "it refused the password in %s", call->target->auth_file);
    return slice_equals(answer, SLICE("STORED\r\n")) ||
           FAIL(error, "it neither took nor refused the password in %s", call->target->auth_file);
}

static bool log_in(const struct call *call, struct error *error)
{
    if (!call->target->passwords)
        return FAIL(error, "it wants a password; name a file of user:password with --auth-file or "
                           "CHASHD_AUTH_FILE");
    char command[LOGIN_COMMAND_MAX];
    size_t size = login_write_text(passwords_first(call->target->passwords), command);
    struct text answer = { 0 };
    bool ok = send_line(call, (struct slice){ command, size }, error) && receive_line(call, &answer, error) &&
              check_login(call, text_slice(&answer), error);
    OPENSSL_cleanse(command, size);
    text_free(&answer);
    return ok;
}

bool call_send(const struct call *call, const char *command, struct text *answer, struct error *error)
{
    if (!send_line(call, slice_of(command), error) || !receive_line(call, answer, error))
        return false;
    if (!slice_equals(text_slice(answer), SLICE(ERROR_UNAUTHENTICATED)))
        return true;
    text_free(answer);
    return log_in(call, error) && send_line(call, slice_of(command), error) &&
           receive_line(call, answer, error);
}

bool call_receive_stats(const struct call *call, struct stats_reader *reader, struct error *error)
{
    reader->count = 0;
    for (size_t start = reader->offset;;) {
        struct slice rest = slice_after(text_slice(reader->input), reader->offset);
        const char *end = memchr(rest.data, '\n', rest.size);
        if (!end && rest.size < reader->line_max) {
            if (!call_receive(call, reader->input, error))
                return false;
        } else if (slice_starts_with(rest, SLICE("END\r\n"))) {
            reader->lines = slice_between(reader->input->data + start, rest.data);
            reader->offset += strlen("END\r\n");
            return true;
        } else if (end && slice_starts_with(rest, SLICE("STAT ")) &&
                   rest.data + strcspn(rest.data, "\n") == end) {
            reader->offset += (size_t)(end + 1 - rest.data);
            reader->count++;
        } else {
            return FAIL(error, "it answered \"%.*s\"", (int)MIN(strcspn(rest.data, "\r\n"), 80U), rest.data);
        }
    }
}
