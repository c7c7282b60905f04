#include "protocol/reply.h"

#include "protocol/base64.h"
#include "protocol/grammar.h"
#include "protocol/words.h"

#define REPLY_LINE_MAX (2 * KB)
#define STATS_MAX (256 * KB)
#define VALUE_MAX GB /* memcached's own limit */

#define OPENING(word, kind, has_more)                                                                        \
    {                                                                                                        \
        { word, sizeof(word) - 1 }, kind, has_more                                                           \
    }

/* The commonest first. */
static const struct opening {
    struct slice word;
    enum reply_kind kind;
    bool may_have_more;
} OPENINGS[] = {
    OPENING("END", REPLY_END, false),
    OPENING("STORED", REPLY_STORED, false),
    OPENING("MN", REPLY_MN, false),
    OPENING("VA", REPLY_VA, true),
    OPENING("HD", REPLY_HD, true),
    OPENING("EN", REPLY_EN, true),
    OPENING("DELETED", REPLY_DELETED, false),
    OPENING("NOT_FOUND", REPLY_NOT_FOUND, false),
    OPENING("NOT_STORED", REPLY_NOT_STORED, false),
    OPENING("TOUCHED", REPLY_TOUCHED, false),
    OPENING("EXISTS", REPLY_EXISTS, false),
    OPENING("NF", REPLY_NF, true),
    OPENING("NS", REPLY_NS, true),
    OPENING("EX", REPLY_EX, true),
    OPENING("ME", REPLY_ME, true),
    OPENING("OK", REPLY_OK, true),
    OPENING("VERSION", REPLY_VERSION, true),
    OPENING("STAT", REPLY_STATS, true),
    OPENING("ERROR", REPLY_ERROR, false),
    OPENING("CLIENT_ERROR", REPLY_CLIENT_ERROR, true),
    OPENING("SERVER_ERROR", REPLY_SERVER_ERROR, true),
};

enum { DIGITS_32 = 10, DIGITS_64 = 20 };

/* Takes a space and the digits after it. Twenty digits can wrap, so a size must have fewer. */
static inline bool take_number(struct slice *rest, int most_digits, uint64_t *number)
{
    const char *start = rest->data, *end = slice_end(*rest), *at = start + 1;
    if (rest->size < 2 || *start != ' ')
        return false;
    uint64_t value = 0;
    for (; at < end && *at >= '0' && *at <= '9'; at++)
        value = value * 10 + (uint64_t)(*at - '0');
    *number = value;
    *rest = slice_between(at, end);
    return at > start + 1 && at <= start + 1 + most_digits;
}

static enum reply_status expect_value(struct slice input, uint64_t size, struct reply *reply)
{
    if (size > VALUE_MAX)
        return REPLY_MALFORMED;
    size_t total = reply->line_size + size + 2;
    reply->bytes.slice.size = total;
    if (input.size < total)
        return REPLY_PARTIAL;
    return memcmp(input.data + total - 2, "\r\n", 2) == 0 ? REPLY_COMPLETE : REPLY_MALFORMED;
}

/* Takes what follows the key on a VALUE line: flags size [token] */
static inline bool take_value_numbers(struct slice *rest, uint64_t *size)
{
    uint64_t flags, token;
    return take_number(rest, DIGITS_64, &flags) && take_number(rest, DIGITS_32, size) &&
           (!slice_starts_with(*rest, SLICE(" ")) || take_number(rest, DIGITS_64, &token));
}

/* `rest` is the line from its key on. */
static enum reply_status parse_value(struct slice input, struct slice rest, struct reply *reply)
{
    uint64_t size;
    reply->kind = REPLY_VALUE;
    reply->key = word_next(&rest);
    if (!take_value_numbers(&rest, &size) || rest.size)
        return REPLY_MALFORMED;
    return expect_value(input, size, reply);
}

/*
 * Most VALUE lines are for the key that is next, and then neither the key's end nor the line's needs a
 * search.
 */
ALWAYS_INLINE static bool read_value_line_for(struct slice key, struct slice input, struct reply *reply,
                                              uint64_t *size)
{
    if (!slice_starts_with(input, SLICE("VALUE ")))
        return false;
    struct slice rest = slice_after(input, strlen("VALUE "));
    if (!slice_starts_with_short(rest, key))
        return false;
    rest = slice_after(rest, key.size);
    if (!take_value_numbers(&rest, size) || !slice_starts_with(rest, SLICE("\r\n")))
        return false;
    *reply = (struct reply){ .kind = REPLY_VALUE,
                             .bytes.slice.data = input.data,
                             .line_size = input.size - rest.size + 2,
                             .key = key };
    return true;
}

static enum reply_status parse_stats(struct slice input, struct reply *reply)
{
    const struct slice ending = SLICE("\r\nEND\r\n");
    const char *end = memmem(input.data, MIN(input.size, STATS_MAX), ending.data, ending.size);
    reply->bytes.slice.size = end ? (size_t)(end - input.data) + ending.size : 0;
    if (end)
        return REPLY_COMPLETE;
    return input.size < STATS_MAX ? REPLY_PARTIAL : REPLY_MALFORMED;
}

/* Old servers pad a counter with spaces when it gets shorter. */
static bool is_counter(struct slice line)
{
    size_t size = 0;
    while (size < line.size && line.data[size] >= '0' && line.data[size] <= '9')
        size++;
    struct slice rest = slice_after(line, size);
    return size > 0 && word_next(&rest).size == 0;
}

static enum reply_kind classify(struct slice line)
{
    for (const struct opening *opening = OPENINGS; opening < OPENINGS + COUNT_OF(OPENINGS); opening++) {
        size_t size = opening->word.size;
        if (line.data[0] != opening->word.data[0] || !slice_starts_with(line, opening->word))
            continue;
        if (line.size == size || (opening->may_have_more && line.data[size] == ' '))
            return opening->kind;
    }
    return is_counter(line) ? REPLY_NUMBER : REPLY_NONE;
}

/* The line does not end within its first `known` bytes. */
static enum reply_status parse_from(struct slice input, size_t known, struct reply *reply)
{
    *reply = (struct reply){ .bytes.slice.data = input.data };
    const char *newline = memchr(input.data + known, '\n', MIN(input.size, REPLY_LINE_MAX) - known);
    if (!newline)
        return input.size < REPLY_LINE_MAX ? REPLY_PARTIAL : REPLY_MALFORMED;
    if (newline == input.data + known || newline[-1] != '\r')
        return REPLY_MALFORMED;

    struct slice line = slice_between(input.data, newline - 1);
    reply->bytes.slice.size = reply->line_size = line.size + 2;
    if (slice_starts_with(line, SLICE("VALUE ")))
        return parse_value(input, slice_after(line, strlen("VALUE ")), reply);

    reply->kind = classify(line);
    if (reply->kind == REPLY_VA) {
        uint64_t size;
        struct slice rest = slice_after(line, strlen("VA"));
        bool has_size = take_number(&rest, DIGITS_32, &size) && (rest.size == 0 || rest.data[0] == ' ');
        return has_size ? expect_value(input, size, reply) : REPLY_MALFORMED;
    }
    if (reply->kind == REPLY_STATS)
        return parse_stats(input, reply);
    return reply->kind == REPLY_NONE ? REPLY_MALFORMED : REPLY_COMPLETE;
}

enum reply_status reply_parse(struct slice input, struct reply *reply)
{
    return parse_from(input, 0, reply);
}

/* Returns the offset at which a hit for mg or me echoes its key, or 0. */
static size_t find_echo(struct slice input)
{
    if (slice_starts_with(input, SLICE("ME ")))
        return strlen("ME ");
    if (!slice_starts_with(input, SLICE("VA ")) && !slice_starts_with(input, SLICE("HD ")))
        return 0;
    size_t end = MIN(input.size, REPLY_LINE_MAX - KEY_MAX);
    for (size_t i = strlen("VA "); i < end && input.data[i] != '\n'; i++) {
        if (input.data[i] == 'k' && input.data[i - 1] == ' ')
            return i + 1;
    }
    return 0;
}

static enum reply_status parse_echoing(struct slice input, const struct command *command, struct reply *reply)
{
    /* Base64 has none of the bytes that make it needed, so a raw echo and an encoded one never look alike. */
    size_t start = command_has_flag(command, 'b') && base64_is_needed(command->key) ? find_echo(input) : 0;
    if (start == 0)
        return reply_parse(input, reply);
    size_t size = MIN(command->key.size, input.size - start), same = 0;
    while (same < size && input.data[start + same] == command->key.data[same])
        same++;
    if (same < size)
        return memchr(command->key.data, '\n', same) ? REPLY_MALFORMED : reply_parse(input, reply);

    enum reply_status status = parse_from(input, start + size, reply);
    reply->raw_key_start = (uint16_t)start;
    reply->raw_key_size = (uint16_t)size;
    return status;
}

bool reply_parse_hit(struct slice input, struct slice key, struct reply *reply)
{
    uint64_t size;
    return read_value_line_for(key, input, reply, &size) &&
           expect_value(input, size, reply) == REPLY_COMPLETE;
}

enum reply_status reply_parse_answer(struct slice input, const struct command *command, struct reply *reply)
{
    uint64_t size;
    if (verb_is_retrieval(command->verb) && read_value_line_for(command->key, input, reply, &size))
        return expect_value(input, size, reply);
    enum reply_status status = parse_echoing(input, command, reply);
    if (reply->kind == REPLY_OK && verb_is_meta(command->verb))
        reply->kind = REPLY_HD; /* its name before 1.6.10 */
    return status;
}

/* For a line that has been checked, in which only a space or the CR can follow the digits. */
static inline uint64_t take_checked_number(const char **at)
{
    uint64_t number = 0;
    while (*++*at >= '0')
        number = number * 10 + (uint64_t)(**at - '0');
    return number;
}

struct value_line reply_value_line(const struct reply *reply, size_t key_size)
{
    const char *at = reply->bytes.slice.data + strlen("VALUE ") + key_size;
    struct value_line numbers = { .flags = take_checked_number(&at) };
    take_checked_number(&at);
    numbers.cas = *at == ' ' ? take_checked_number(&at) : 0;
    return numbers;
}

static struct slice words_after_code(const struct reply *reply)
{
    return (struct slice){ reply->bytes.slice.data + 2, reply->line_size - 4 };
}

static bool find_flag(struct slice words, char letter, struct slice *token)
{
    for (struct slice word; (word = word_next(&words)).size;) {
        if (word.data[0] == letter) {
            *token = slice_after(word, 1);
            return true;
        }
    }
    return false;
}

bool reply_find_flag(const struct reply *reply, char letter, struct slice *token)
{
    struct slice words = words_after_code(reply);
    if (reply->raw_key_size == 0)
        return find_flag(words, letter, token);
    struct slice key = { reply->bytes.slice.data + reply->raw_key_start, reply->raw_key_size };
    *token = key;
    return letter == 'k' || find_flag(slice_between(words.data, key.data), letter, token) ||
           find_flag(slice_between(slice_end(key), slice_end(words)), letter, token);
}

bool reply_find_number(const struct reply *reply, char letter, uint64_t *number)
{
    struct slice token;
    return reply_find_flag(reply, letter, &token) && word_to_uint64(token, number);
}

/*
 * memcached can echo a 250-byte key that it holds as binary, which is longer in base64 than a client's could
 * be.
 */
static bool decodes_to(struct slice encoded, struct slice key)
{
    char decoded[2 * KEY_MAX];
    return encoded.size <= sizeof decoded &&
           slice_equals((struct slice){ decoded, base64_decode(encoded, decoded) }, key);
}

/* A key is echoed in the form in which it was stored, whatever form the command used. */
static bool echoed_key_fits(const struct reply *reply, const struct command *command)
{
    struct slice key;
    if (!reply_find_flag(reply, 'k', &key))
        return !command_has_flag(command, 'k');
    return reply_has_flag(reply, 'b') ? decodes_to(key, command->key) : slice_equals(key, command->key);
}

static bool echoed_opaque_fits(const struct reply *reply, const struct command *command)
{
    struct slice words = command_words(command), sent, echoed;
    word_next(&words);
    word_next(&words);
    return find_flag(words, 'O', &sent) && reply_find_flag(reply, 'O', &echoed) && slice_equals(sent, echoed);
}

/* mg leaves the value out if the item still has the token in C. */
static bool value_fits(const struct reply *reply, const struct command *command)
{
    if (!command_has_flag(command, 'v'))
        return reply->kind != REPLY_VA;
    return reply->kind != REPLY_HD || (command->verb == VERB_MG && command_has_flag(command, 'C'));
}

static bool meta_reply_fits(const struct reply *reply, const struct command *command)
{
    /* A miss echoes nothing before 1.6.18, nor in any version if extstore has lost the item's page. */
    if (slice_equals(reply->bytes.slice, SLICE("EN\r\n")) || command->verb == VERB_MN)
        return true;
    if (command->verb == VERB_ME) {
        struct slice words = words_after_code(reply), key = word_next(&words);
        return reply->kind == REPLY_ME &&
               (reply->raw_key_size || slice_equals(key, command->key) || decodes_to(key, command->key));
    }
    return value_fits(reply, command) && echoed_key_fits(reply, command) &&
           (!command_has_flag(command, 'O') || echoed_opaque_fits(reply, command));
}

/* A server that lacks a flag of an ms skips the value, so the connection stays in step. */
static bool refuses_unknown_flag(const struct reply *reply, const struct command *command)
{
    bool has_hint = command->flags & (META_FLAG('L') | META_FLAG('P')); /* known since 1.6.14 */
    return (has_hint || command_has_recent_flag(command)) &&
           slice_equals(reply->bytes.slice, SLICE(ERROR_FLAG));
}

bool reply_fits(const struct reply *reply, const struct command *command)
{
    if (!(VERBS[command->verb].replies & (1U << reply->kind)))
        return refuses_unknown_flag(reply, command);
    if (reply_is_error(reply->kind))
        return !reply_replaces_others(reply);
    return !verb_is_meta(command->verb) || meta_reply_fits(reply, command);
}

bool reply_replaces_others(const struct reply *reply)
{
    return slice_starts_with(reply->bytes.slice, SLICE("SERVER_ERROR out of memory writing get"));
}

bool reply_leaves_write_unknown(const struct reply *reply)
{
    struct slice line = reply->bytes.slice;
    return reply->kind == REPLY_SERVER_ERROR &&
           !slice_starts_with(line, SLICE("SERVER_ERROR object too large")) &&
           !slice_starts_with(line, SLICE("SERVER_ERROR out of memory")) &&
           !slice_starts_with(line, SLICE("SERVER_ERROR Out of memory"));
}

bool reply_is_hidden(enum reply_kind kind, const struct command *command)
{
    if (!command->is_quiet || !verb_is_meta(command->verb))
        return command->is_quiet;
    if (command->verb == VERB_MG)
        return kind == REPLY_EN || kind == REPLY_NONE;
    return kind == REPLY_HD || kind == REPLY_VA;
}

bool reply_is_success(enum reply_kind kind)
{
    const uint32_t successes = REPLY_BIT(VALUE) | REPLY_BIT(STORED) | REPLY_BIT(DELETED) |
                               REPLY_BIT(TOUCHED) | REPLY_BIT(NUMBER) | REPLY_BIT(OK) | REPLY_BIT(VA) |
                               REPLY_BIT(HD) | REPLY_BIT(ME);
    return successes & (1U << kind);
}
