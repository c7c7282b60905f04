#include "cli/status/query.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/endpoint.h"
#include "net/stream.h"

/* Ten times what 10,000 backends need. */
#define ANSWER_MAX (128 * MB)

struct call {
    const struct status_target *target;
    int fd;
    SSL *tls;
    micros deadline;
};

/* Returns false, with errno set, at the deadline. */
static bool await(const struct call *call, short events)
{
    for (micros left; (left = call->deadline - clock_now()) > 0;) {
        struct pollfd wanted = { .fd = call->fd, .events = events };
        if (poll(&wanted, 1, (int)(MIN(left, MINUTE) / MILLISECOND) + 1) > 0)
            return true;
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

static bool dial(struct call *call, struct error *error)
{
    const struct status_target *target = call->target;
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

static bool receive_some(const struct call *call, struct text *text, struct error *error)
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
        if (!receive_some(call, text, error))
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

/*
 * Sends a command, and reads the start of its answer. It logs in only when it is asked to, since a server
 * without passwords would store the login as an item.
 */
static bool send_command(const struct call *call, const char *command, struct text *answer,
                         struct error *error)
{
    if (!send_line(call, slice_of(command), error) || !receive_line(call, answer, error))
        return false;
    if (!slice_equals(text_slice(answer), SLICE(ERROR_UNAUTHENTICATED)))
        return true;
    text_free(answer);
    return log_in(call, error) && send_line(call, slice_of(command), error);
}

/* Reads up to the END, and counts the STAT lines before it. */
static bool receive_lines(const struct call *call, struct text *text, size_t *count, struct error *error)
{
    for (size_t checked = 0;;) {
        struct slice rest = slice_after(text_slice(text), checked);
        const char *end = memchr(rest.data, '\n', rest.size);
        if (!end && rest.size < 16 * KB) {
            if (!receive_some(call, text, error))
                return false;
        } else if (slice_starts_with(rest, SLICE("END\r\n"))) {
            return true;
        } else if (end && slice_starts_with(rest, SLICE("STAT ")) &&
                   rest.data + strcspn(rest.data, "\n") == end) {
            checked = (size_t)(end + 1 - text->data);
            ++*count;
        } else {
            return FAIL(error, "it answered \"%.*s\"", (int)MIN(strcspn(rest.data, "\r\n"), 80U), rest.data);
        }
    }
}

/* Cuts "STAT owner:name value" into strings, in place. */
static struct status_field split_line(char *line)
{
    line[strcspn(line, "\r")] = '\0';
    strsep(&line, " ");
    char *name = strsep(&line, " "), *colon = strrchr(name, ':');
    if (colon)
        *colon = '\0';
    return (struct status_field){ colon ? name : "", colon ? colon + 1 : name, line ? line : "" };
}

static bool ask(const struct call *call, const char *command, struct status_group *group, struct error *error)
{
    size_t count = 0;
    if (!send_command(call, command, &group->lines, error) ||
        !receive_lines(call, &group->lines, &count, error))
        return false;
    group->fields = calloc(count + 1, sizeof *group->fields);
    group->rows = calloc(count + 1, sizeof *group->rows);
    if (!group->fields || !group->rows)
        return FAIL(error, "out of memory");
    char *rest = group->lines.data;
    for (struct status_field *field = group->fields; field < group->fields + count; field++) {
        *field = split_line(strsep(&rest, "\n"));
        if (field == group->fields || strcmp(field->prefix, field[-1].prefix) != 0)
            group->rows[group->count++].fields = field;
        group->rows[group->count - 1].count++;
    }
    return true;
}

static bool check_is_chashd(const struct status_group *general, struct error *error)
{
    return *status_text(general->rows, "health") ||
           FAIL(error, "its stats have no health, so it is not chashd");
}

/* A chashd that does not count target pools does not know the command either. */
static bool ask_for_targets(const struct call *call, struct status *status, struct error *error)
{
    return status_number(status->general.rows, "target_pools") == 0 ||
           ask(call, "stats targets\r\n", &status->target_pools, error);
}

bool status_query(const struct status_target *target, struct status *status, struct error *error)
{
    struct call call = { .target = target, .deadline = clock_now() + target->timeout };
    if (!dial(&call, error))
        return false;
    bool is_whole =
        ask(&call, "stats\r\n", &status->general, error) && check_is_chashd(&status->general, error) &&
        ask(&call, "stats backends\r\n", &status->backends, error) &&
        ask(&call, "stats hotkeys\r\n", &status->hot_keys, error) && ask_for_targets(&call, status, error);
    status->taken_at = clock_now();
    tls_close(call.tls);
    close(call.fd);
    return is_whole;
}

static void free_group(struct status_group *group)
{
    text_free(&group->lines);
    free(group->fields);
    free(group->rows);
}

void status_free(struct status *status)
{
    free_group(&status->general);
    free_group(&status->backends);
    free_group(&status->hot_keys);
    free_group(&status->target_pools);
    *status = (struct status){ 0 };
}

const char *status_text(const struct status_row *row, const char *name)
{
    for (size_t i = 0; i < row->count; i++) {
        if (strcmp(row->fields[i].name, name) == 0)
            return row->fields[i].value;
    }
    return "";
}

double status_number(const struct status_row *row, const char *name)
{
    return strtod(status_text(row, name), NULL);
}
