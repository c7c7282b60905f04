#include "protocol/parse.h"

#include <ctype.h>
#include <limits.h>

#include "protocol/grammar.h"

#define ERROR_EXPIRY "CLIENT_ERROR invalid exptime argument\r\n"
#define ERROR_DELTA "CLIENT_ERROR invalid numeric delta argument\r\n"

bool parse_value_size(struct slice word, struct parsed_line *parsed)
{
    int32_t size;
    enum number_status status = word_to_int32(word, &size);
    if (!check_range(status, parsed, ERROR_FORMAT) || size < 0 || size > INT_MAX - 2)
        return false;
    if (status == NUMBER_EXACT)
        parsed->value_size = (size_t)size + 2;
    return true;
}

static bool take_noreply(const struct words *words, struct parsed_line *parsed)
{
    parsed->command.is_quiet = slice_equals(words->at[words->count - 1], SLICE("noreply"));
    return parsed->command.is_quiet;
}

static bool take_expiry(struct slice word, struct parsed_line *parsed)
{
    return check_range(word_to_int32(word, &parsed->command.expiry), parsed, ERROR_EXPIRY);
}

static bool take_number(struct slice word, struct parsed_line *parsed, const char *range_error)
{
    return check_range(word_to_uint64(word, &parsed->arguments.number), parsed, range_error);
}

static bool take_key_to_write(const struct words *words, struct parsed_line *parsed)
{
    parsed->command.writes = true;
    parsed->command.key = words->at[1];
    return words->at[1].size <= KEY_MAX;
}

/* Every version lets the flags and the expiry of these wrap, and all in the same way. */
static const char *parse_storage(const struct words *words, struct parsed_line *parsed)
{
    take_noreply(words, parsed);
    bool is_valid = take_key_to_write(words, parsed) &&
                    word_to_uint32(words->at[2], &parsed->arguments.client_flags) &&
                    word_to_int32(words->at[3], &parsed->command.expiry) &&
                    (parsed->command.verb != VERB_CAS || take_number(words->at[5], parsed, ERROR_FORMAT)) &&
                    parse_value_size(words->at[4], parsed);
    return is_valid ? NULL : ERROR_FORMAT;
}

static const char *parse_delete(const struct words *words, struct parsed_line *parsed)
{
    if (words->count > 2) {
        size_t known = (size_t)slice_equals(words->at[2], SLICE("0")) + take_noreply(words, parsed);
        if (known != words->count - 2)
            return "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n";
    }
    return take_key_to_write(words, parsed) ? NULL : ERROR_FORMAT;
}

static const char *parse_arithmetic(const struct words *words, struct parsed_line *parsed)
{
    take_noreply(words, parsed);
    if (!take_key_to_write(words, parsed))
        return ERROR_FORMAT;
    return take_number(words->at[2], parsed, ERROR_DELTA) ? NULL : ERROR_DELTA;
}

static const char *parse_touch(const struct words *words, struct parsed_line *parsed)
{
    take_noreply(words, parsed);
    if (!take_key_to_write(words, parsed))
        return ERROR_FORMAT;
    return take_expiry(words->at[2], parsed) ? NULL : ERROR_EXPIRY;
}

static const char *parse_flush_all(const struct words *words, struct parsed_line *parsed)
{
    size_t arguments = words->count - 1 - take_noreply(words, parsed);
    return arguments == 0 || take_expiry(words->at[1], parsed) ? NULL : ERROR_EXPIRY;
}

static const char *parse_verbosity(const struct words *words, struct parsed_line *parsed)
{
    uint32_t level;
    take_noreply(words, parsed);
    return check_range(word_to_uint32(words->at[1], &level), parsed, ERROR_FORMAT) ? NULL : ERROR_FORMAT;
}

static const char *parse_stats(const struct words *words, struct parsed_line *parsed)
{
    parsed->command.key = words->count > 1 ? words->at[1] : SLICE("");
    if (parsed->command.key.size > KEY_MAX)
        return ERROR_UNKNOWN;
    if (words->count > 2 && slice_starts_with(words->at[1], SLICE("locate")))
        parsed->command.key = slice_between(words->at[1].data, slice_end(words->at[2]));
    return NULL;
}

/* How many words each command may have, itself included, and what else to check. */
static const struct syntax {
    size_t least, most;
    grammar *parse;
} SYNTAX[VERB_COUNT] = {
    [VERB_SET] = { 5, 6, parse_storage },         [VERB_ADD] = { 5, 6, parse_storage },
    [VERB_REPLACE] = { 5, 6, parse_storage },     [VERB_APPEND] = { 5, 6, parse_storage },
    [VERB_PREPEND] = { 5, 6, parse_storage },     [VERB_CAS] = { 6, 7, parse_storage },
    [VERB_DELETE] = { 2, 4, parse_delete },       [VERB_INCR] = { 3, 4, parse_arithmetic },
    [VERB_DECR] = { 3, 4, parse_arithmetic },     [VERB_TOUCH] = { 3, 4, parse_touch },
    [VERB_MG] = { 2, WORDS_MAX, parse_mg },       [VERB_MS] = { 2, WORDS_MAX, parse_ms },
    [VERB_MD] = { 2, WORDS_MAX, parse_md },       [VERB_MA] = { 2, WORDS_MAX, parse_ma },
    [VERB_ME] = { 1, WORDS_MAX, parse_me },       [VERB_MN] = { 1, WORDS_MAX, NULL },
    [VERB_FLUSH_ALL] = { 1, 3, parse_flush_all }, [VERB_VERSION] = { 1, WORDS_MAX, NULL },
    [VERB_VERBOSITY] = { 2, 3, parse_verbosity }, [VERB_STATS] = { 1, WORDS_MAX, parse_stats },
    [VERB_QUIT] = { 1, WORDS_MAX, NULL },
};

/* Returns VERB_COUNT for an unknown one. */
static enum verb find_verb(struct slice word)
{
    for (enum verb verb = 0; verb < VERB_COUNT; verb++) {
        struct slice name = VERBS[verb].name;
        if (name.size == word.size && name.data[0] == word.data[0] && name.data[1] == word.data[1] &&
            slice_equals(name, word))
            return verb;
    }
    return slice_equals(word, SLICE("bget")) ? VERB_GET : VERB_COUNT;
}

static struct slice trim(struct slice text)
{
    while (text.size && text.data[0] == ' ')
        text = slice_after(text, 1);
    while (text.size && text.data[text.size - 1] == ' ')
        text.size--;
    return text;
}

/* Leaps from space to space, as far as a key may reach, so a long line costs little. */
static bool has_long_key(struct slice keys)
{
    while (keys.size > KEY_MAX) {
        const char *space = memrchr(keys.data, ' ', KEY_MAX + 1);
        if (!space)
            return true;
        keys = slice_between(space + 1, slice_end(keys));
    }
    return false;
}

static const char *parse_retrieval(struct slice arguments, struct parsed_line *parsed)
{
    struct command *command = &parsed->command;
    arguments = trim(arguments);
    if (arguments.size == 0)
        return ERROR_UNKNOWN;
    if (command->verb == VERB_GAT || command->verb == VERB_GATS) {
        if (!take_expiry(word_next(&arguments), parsed))
            return ERROR_EXPIRY;
        command->writes = true;
        arguments = trim(arguments);
    }
    command->key = arguments;
    return has_long_key(arguments) ? ERROR_FORMAT : NULL;
}

static void split(struct slice text, struct words *words)
{
    words->count = 0;
    for (struct slice word; words->count < WORDS_MAX && (word = word_next(&text)).size;)
        words->at[words->count++] = word;
}

/* memcached picks a command by its first letter, and looks for HTTP only if that led nowhere. */
static bool looks_like_http(const struct words *words)
{
    if (words->count == 0 || !slice_starts_with(words->at[words->count - 1], SLICE("HTTP/")))
        return false;
    struct slice name = words->at[0];
    return name.size > (name.data[0] == 'm' ? 2 : 1) && !strchr("acdgist", name.data[0]);
}

/* Returns the size of the value with its CRLF, if that word is a length, or else 0. */
static size_t value_size_in(struct slice word, struct parsed_line *parsed)
{
    parsed->value_size = 0;
    parse_value_size(word, parsed);
    return parsed->value_size;
}

/* Where the length stands if the key has spaces in it, which is a common mistake. */
static size_t shifted_length_place(const struct words *words, enum verb verb)
{
    size_t place = words->count - 1;
    if (verb != VERB_MS)
        return place - slice_equals(words->at[place], SLICE("noreply")) - (verb == VERB_CAS);
    while (place && !isdigit((unsigned char)words->at[place].data[0]))
        place--;
    return place;
}

/* Whatever is wrong with the line, its value must be skipped, or it would run as commands. */
static void find_value_size(const struct words *words, struct parsed_line *parsed)
{
    enum verb verb = parsed->command.verb;
    size_t place = verb == VERB_MS ? 2 : 4;
    if (!verb_has_value(verb) || words->count <= place)
        return;
    size_t usual = value_size_in(words->at[place], parsed);
    size_t shifted = value_size_in(words->at[MAX(place, shifted_length_place(words, verb))], parsed);
    bool is_ambiguous = usual && shifted && usual != shifted;
    parsed->value_size = is_ambiguous ? MIN(usual, shifted) : MAX(usual, shifted);
    parsed->other_value_size = is_ambiguous ? MAX(usual, shifted) : 0;
}

static const char *parse_words(struct slice text, struct parsed_line *parsed)
{
    struct words words;
    split(text, &words);
    if (parsed->command.verb == VERB_COUNT) {
        parsed->is_http = looks_like_http(&words);
        return ERROR_UNKNOWN;
    }
    const struct syntax *syntax = &SYNTAX[parsed->command.verb];
    const char *error = NULL;
    if (words.count < syntax->least || words.count > syntax->most)
        error = ERROR_UNKNOWN;
    else if (syntax->parse)
        error = syntax->parse(&words, parsed);
    if (error)
        find_value_size(&words, parsed);
    return error;
}

void parse_line(struct slice line, struct parsed_line *parsed)
{
    const char *end = slice_end(line) - (line.size > 2 && line.data[line.size - 2] == '\r' ? 2 : 1);
    const char *nul = memchr(line.data, '\0', (size_t)(end - line.data));
    struct slice text = slice_between(line.data, nul ? nul : end), arguments = text;
    memset(parsed, 0, offsetof(struct parsed_line, arguments.flags));

    if (slice_starts_with(text, SLICE("get ")))
        arguments = slice_after(text, strlen("get "));
    else
        parsed->command.verb = find_verb(word_next(&arguments));
    if (verb_is_retrieval(parsed->command.verb)) {
        parsed->error = parse_retrieval(arguments, parsed);
    } else {
        parsed->error = parse_words(text, parsed);
        if (!parsed->error && line.size > BACKEND_LINE_MAX && verb_has_key(parsed->command.verb))
            parsed->error = ERROR_LINE_TOO_LONG;
    }
    if (!parsed->error)
        parsed->error = parsed->range_error;
    if (parsed->error && verb_is_meta(parsed->command.verb))
        parsed->command.is_quiet = false; /* noreply hides errors too, but q does not */
}

bool parse_single_get(struct slice *input, enum verb verb, struct slice *key)
{
    if (!(verb == VERB_GET ? slice_starts_with(*input, SLICE("get "))
                           : slice_starts_with(*input, SLICE("gets "))))
        return false;
    struct slice rest = slice_after(*input, verb == VERB_GET ? strlen("get ") : strlen("gets "));
    size_t size = printable_size((struct slice){ rest.data, MIN(rest.size, (size_t)KEY_MAX) });
    if (size == 0 || !slice_starts_with(slice_after(rest, size), SLICE("\r\n")))
        return false;
    *key = (struct slice){ rest.data, size };
    *input = slice_after(rest, size + 2);
    return true;
}

struct slice parse_own_message(const struct command *command, struct parsed_line *parsed)
{
    struct slice line = command_words(command);
    line.size += strlen("\r\n");
    parse_line(line, parsed);
    return parsed_value(parsed, slice_end(line));
}

size_t parse_line_limit(struct slice start)
{
    start.size = MIN(start.size, LINE_MAX_OTHER);
    return verb_is_retrieval(find_verb(word_next(&start))) ? LINE_MAX_RETRIEVAL : LINE_MAX_OTHER;
}
