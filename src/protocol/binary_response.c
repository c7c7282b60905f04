#include "protocol/binary_response.h"

#include "base/assert.h"
#include "protocol/words.h"

struct response {
    enum binary_status status;
    size_t extras_size, key_size, value_size;
    uint64_t cas;
};

/* Returns where the body goes. */
static inline char *write_header(const struct binary_echo *echo, struct response response, char *out)
{
    const struct binary_header header = binary_swap_header((struct binary_header){
        .magic = BINARY_RESPONSE_MAGIC,
        .opcode = echo->opcode,
        .key_size = (uint16_t)response.key_size,
        .extras_size = (uint8_t)response.extras_size,
        .status = (uint16_t)response.status,
        .body_size = (uint32_t)(response.extras_size + response.key_size + response.value_size),
        .opaque = echo->opaque,
        .cas = response.cas,
    });
    return mempcpy(out, &header, sizeof header);
}

struct slice binary_write_message(const struct binary_echo *echo, enum binary_status status,
                                  struct slice message, char out[BINARY_HEAD_MAX])
{
    size_t size = MIN(message.size, (size_t)BINARY_HEAD_MAX - BINARY_HEADER_SIZE);
    char *body = write_header(echo, (struct response){ status, .value_size = size }, out);
    return slice_between(out, mempcpy(body, message.data, size));
}

struct slice binary_write_error(const struct binary_echo *echo, enum binary_status status,
                                char out[BINARY_HEAD_MAX])
{
    /* Some clients show these, or match them. */
    static const char *const MESSAGES[] = {
        [STATUS_NOT_FOUND] = "Not found",
        [STATUS_EXISTS] = "Data exists for key.",
        [STATUS_TOO_LARGE] = "Too large.",
        [STATUS_INVALID] = "Invalid arguments",
        [STATUS_NOT_STORED] = "Not stored.",
        [STATUS_NOT_A_NUMBER] = "Non-numeric server-side value for incr or decr",
        [STATUS_AUTH_ERROR] = "Auth failure.",
        [STATUS_UNKNOWN_COMMAND] = "Unknown command",
    };
    ASSERT(status < COUNT_OF(MESSAGES) && MESSAGES[status]);
    return binary_write_message(echo, status, slice_of(MESSAGES[status]), out);
}

/* What an error line says, without its first word and its CRLF. */
static struct slice message_of(struct slice line)
{
    line.size -= strlen("\r\n");
    word_next(&line);
    return slice_after(line, line.size > 0);
}

/*
 * A quiet lookup misses instead. memcached never fails one, and Dalli and python-binary-memcached stop
 * reading their multiget at the error. They would then take its other responses for those of later requests.
 */
static struct slice write_fault(const struct binary_echo *echo, enum binary_status status, struct slice line,
                                char *out)
{
    const struct binary_operation *operation = &BINARY_OPERATIONS[echo->opcode];
    if (operation->is_quiet && verb_is_retrieval(operation->verb))
        return SLICE("");
    return binary_write_message(echo, status, message_of(line), out);
}

struct slice binary_write_failure(const struct binary_echo *echo, enum failure failure,
                                  char out[BINARY_HEAD_MAX])
{
    return write_fault(echo, failure == FAILURE_UNSUPPORTED ? STATUS_NOT_SUPPORTED : STATUS_TEMPORARY_FAILURE,
                       slice_of(FAILURES[failure].reply), out);
}

/* Only a store gets STATUS_NO_MEMORY, since libmemcached aborts its process if a counter does. */
static struct slice write_server_error(const struct binary_echo *echo, const struct reply *reply, char *out)
{
    struct slice line = reply->bytes.slice;
    if (!verb_has_value(BINARY_OPERATIONS[echo->opcode].verb) || reply_leaves_write_unknown(reply))
        return write_fault(echo, STATUS_TEMPORARY_FAILURE, line, out);
    if (slice_starts_with(message_of(line), SLICE("object too large")))
        return binary_write_error(echo, STATUS_TOO_LARGE, out);
    return write_fault(echo, STATUS_NO_MEMORY, line, out);
}

OUT_OF_LINE static struct slice write_error_line(const struct binary_echo *echo, const struct reply *reply,
                                                 char *out)
{
    enum verb verb = BINARY_OPERATIONS[echo->opcode].verb;
    struct slice message = message_of(reply->bytes.slice);
    if (reply->kind == REPLY_UNSUPPORTED)
        return binary_write_failure(echo, FAILURE_UNSUPPORTED, out);
    if (reply->kind == REPLY_SERVER_ERROR)
        return write_server_error(echo, reply, out);
    if (verb == VERB_STATS)
        return binary_write_error(echo, STATUS_NOT_FOUND, out); /* there is no such group */
    if (reply->kind == REPLY_ERROR)
        return binary_write_failure(echo, FAILURE_UNSUPPORTED, out);
    if (verb == VERB_FLUSH_ALL)
        return binary_write_error(echo, STATUS_AUTH_ERROR, out); /* as memcached -F does */
    if (slice_starts_with(message, SLICE("cannot increment or decrement")))
        return binary_write_error(echo, STATUS_NOT_A_NUMBER, out);
    return write_fault(echo, STATUS_INVALID, reply->bytes.slice, out);
}

/* It is 0 if the reply lacks it, as a classic one does. */
static uint64_t number_in_flag(const struct reply *reply, char letter)
{
    uint64_t number;
    bool is_meta = reply->kind == REPLY_HD || reply->kind == REPLY_VA;
    return is_meta && reply_find_number(reply, letter, &number) ? number : 0;
}

static inline struct slice write_item(const struct binary_echo *echo, struct value_line item,
                                      size_t value_size, char *out)
{
    uint32_t flags = htobe32((uint32_t)item.flags);
    size_t key_size = BINARY_OPERATIONS[echo->opcode].returns_key ? echo->key.size : 0;
    char *body =
        write_header(echo, (struct response){ STATUS_OK, sizeof flags, key_size, value_size, item.cas }, out);
    return slice_between(out, mempcpy(mempcpy(body, &flags, sizeof flags), echo->key.data, key_size));
}

static struct slice write_miss(const struct binary_echo *echo, char *out)
{
    const struct binary_operation *operation = &BINARY_OPERATIONS[echo->opcode];
    if (operation->is_quiet)
        return SLICE("");
    if (!operation->returns_key)
        return binary_write_error(echo, STATUS_NOT_FOUND, out);
    char *body = write_header(echo, (struct response){ STATUS_NOT_FOUND, .key_size = echo->key.size }, out);
    return slice_between(out, mempcpy(body, echo->key.data, echo->key.size));
}

static struct slice write_lookup(const struct binary_echo *echo, const struct reply *reply,
                                 struct slice *value, char *out)
{
    if (!reply_is_success(reply->kind))
        return write_miss(echo, out);
    if (reply->kind == REPLY_VA)
        *value = reply_value(reply);
    const struct value_line item = { number_in_flag(reply, 'f'), number_in_flag(reply, 'c') };
    return write_item(echo, item, value->size, out);
}

static struct slice write_counter(const struct binary_echo *echo, const struct reply *reply, char *out)
{
    uint64_t number;
    if (!word_to_uint64(reply->kind == REPLY_VA ? reply_value(reply) : reply->bytes.slice, &number))
        return binary_write_failure(echo, FAILURE_PROTOCOL, out);
    number = htobe64(number);
    char *body = write_header(
        echo, (struct response){ .value_size = sizeof number, .cas = number_in_flag(reply, 'c') }, out);
    return slice_between(out, mempcpy(body, &number, sizeof number));
}

/* Why a write had no effect. */
static enum binary_status status_of_refusal(enum verb verb, enum reply_kind kind)
{
    if (kind == REPLY_EXISTS || kind == REPLY_EX)
        return STATUS_EXISTS;
    if (kind != REPLY_NOT_STORED && kind != REPLY_NS)
        return STATUS_NOT_FOUND;
    return verb == VERB_ADD ? STATUS_EXISTS : verb == VERB_REPLACE ? STATUS_NOT_FOUND : STATUS_NOT_STORED;
}

OUT_OF_LINE static struct slice write_other_reply(const struct binary_echo *echo, const struct reply *reply,
                                                  struct slice *value, char *out)
{
    const struct binary_operation *operation = &BINARY_OPERATIONS[echo->opcode];
    enum verb verb = operation->verb;
    if (reply_is_error(reply->kind))
        return write_error_line(echo, reply, out);
    if (verb_is_retrieval(verb) || verb == VERB_TOUCH)
        return write_lookup(echo, reply, value, out);
    if (!reply_is_success(reply->kind))
        return binary_write_error(echo, status_of_refusal(verb, reply->kind), out);
    if (operation->is_quiet)
        return SLICE("");
    if (verb == VERB_INCR || verb == VERB_DECR)
        return write_counter(echo, reply, out);
    return slice_between(out,
                         write_header(echo, (struct response){ .cas = number_in_flag(reply, 'c') }, out));
}

struct slice binary_write_reply(const struct binary_echo *echo, const struct command *command,
                                const struct reply *reply, struct slice *value, char out[BINARY_HEAD_MAX])
{
    if (reply->kind != REPLY_VALUE) {
        *value = SLICE("");
        return write_other_reply(echo, reply, value, out);
    }
    *value = reply_value(reply);
    return write_item(echo, reply_value_line(reply, command->key.size), value->size, out);
}

/* Takes the next STAT line. Returns false at the line that ends them. */
static bool next_stat(struct slice *lines, struct slice *name, struct slice *value)
{
    struct slice line = line_next(lines);
    if (!slice_starts_with(line, SLICE("STAT ")))
        return false;
    line = slice_between(line.data + strlen("STAT "), slice_end(line) - strlen("\r"));
    *name = word_next(&line);
    *value = slice_after(line, line.size > 0);
    return true;
}

struct bytes binary_write_stats(const struct binary_echo *echo, struct slice lines)
{
    struct slice name, value;
    size_t size = BINARY_HEADER_SIZE;
    for (struct slice rest = lines; next_stat(&rest, &name, &value);)
        size += BINARY_HEADER_SIZE + name.size + value.size;
    struct block *block = block_new(size);
    if (!block)
        return (struct bytes){ 0 };

    char *end = block->data;
    while (next_stat(&lines, &name, &value)) {
        end = write_header(echo, (struct response){ .key_size = name.size, .value_size = value.size }, end);
        end = mempcpy(mempcpy(end, name.data, name.size), value.data, value.size);
    }
    write_header(echo, (struct response){ .status = STATUS_OK }, end);
    return (struct bytes){ { block->data, size }, block };
}
