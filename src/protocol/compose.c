#include "protocol/compose.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "protocol/base64.h"
#include "protocol/words.h"

/* A line that only grows. Every line made here fits, with room to spare. */
struct line {
    size_t size;
    char data[BACKEND_LINE_MAX];
};

static void add(struct line *line, struct slice bytes)
{
    size_t size = MIN(bytes.size, sizeof line->data - line->size);
    memcpy(line->data + line->size, bytes.data, size);
    line->size += size;
}

PRINTF_LIKE(2) static void add_format(struct line *line, const char *format, ...)
{
    char words[64];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(words, sizeof words, format, arguments);
    va_end(arguments);
    add(line, slice_of(words));
}

static void add_word(struct line *line, struct slice word)
{
    add(line, SLICE(" "));
    add(line, word);
}

static void add_encoded(struct line *line, struct slice key)
{
    char encoded[2 * KEY_MAX];
    add(line, (struct slice){ encoded, base64_encode(key, encoded) });
}

/* Starts the command and its line. A meta command's caller adds " b" if the key `is_encoded`. */
static void begin(struct command *command, struct line *line, enum verb verb, struct slice key,
                  bool is_encoded)
{
    *command =
        (struct command){ .verb = verb, .key = key, .writes = verb_has_key(verb) && !verb_is_lookup(verb) };
    command->flags = is_encoded ? META_FLAG('b') : 0;
    line->size = 0;
    add(line, VERB_NAMES[verb]);
    if (key.size)
        add(line, SLICE(" "));
    if (is_encoded)
        add_encoded(line, key);
    else
        add(line, key);
}

static void begin_meta(struct command *command, struct line *line, enum verb verb, struct slice key)
{
    bool is_encoded = base64_is_needed(key);
    begin(command, line, verb, key, is_encoded);
    if (is_encoded)
        add(line, SLICE(" b"));
}

/* Ends the line and makes the message. `value` is without its CRLF, and NULL for a command that has none. */
static void finish(struct command *command, struct line *line, const struct slice *value)
{
    add(line, SLICE("\r\n"));
    size_t size = line->size + (value ? value->size + 2 : 0);
    struct block *block = block_new(size);
    command->message = (struct bytes){ 0 };
    if (!block)
        return;
    char *end = mempcpy(block->data, line->data, line->size);
    if (value)
        mempcpy(mempcpy(end, value->data, value->size), "\r\n", 2);
    command->message = (struct bytes){ { block->data, size }, block };
}

void compose_fetch(struct command *command, struct slice key)
{
    struct line line;
    begin_meta(command, &line, VERB_MG, key);
    add(&line, SLICE(" v f t c k u"));
    command->flags |=
        META_FLAG('v') | META_FLAG('f') | META_FLAG('t') | META_FLAG('c') | META_FLAG('k') | META_FLAG('u');
    finish(command, &line, NULL);
}

void compose_peek(struct command *command, struct slice key)
{
    struct line line;
    begin_meta(command, &line, VERB_ME, key);
    finish(command, &line, NULL);
}

static void begin_store(struct command *command, struct line *line, struct slice key, const struct item *item,
                        enum store_mode mode)
{
    bool is_encoded = base64_is_needed(key) || (item->has_binary_key && key.size <= (size_t)KEY_MAX / 4 * 3);
    begin(command, line, VERB_MS, key, is_encoded);
    add_format(line, " %zu%s c F%" PRIu32 " T%" PRId32 " M%c", item->value.slice.size, is_encoded ? " b" : "",
               item->flags, item->expiry, mode);
    command->flags |= META_FLAG('c') | META_FLAG('F') | META_FLAG('T') | META_FLAG('M');
    command->mode = (char)mode;
}

static void add_token(struct command *command, struct line *line, uint64_t token)
{
    add_format(line, " C%" PRIu64, token);
    command->flags |= META_FLAG('C');
}

void compose_store(struct command *command, struct slice key, const struct item *item, enum store_mode mode)
{
    struct line line;
    begin_store(command, &line, key, item, mode);
    finish(command, &line, &item->value.slice);
}

void compose_store_if_unchanged(struct command *command, struct slice key, const struct item *item,
                                uint64_t token)
{
    struct line line;
    begin_store(command, &line, key, item, STORE_ALWAYS);
    add_token(command, &line, token);
    finish(command, &line, &item->value.slice);
}

/* Uses the classic command where it can, since that works on servers without meta commands. */
void compose_delete(struct command *command, struct slice key)
{
    struct line line;
    begin_meta(command, &line, base64_is_needed(key) ? VERB_MD : VERB_DELETE, key);
    finish(command, &line, NULL);
}

void compose_delete_if_unchanged(struct command *command, struct slice key, uint64_t token)
{
    struct line line;
    begin_meta(command, &line, VERB_MD, key);
    add_token(command, &line, token);
    finish(command, &line, NULL);
}

void compose_return_lease(struct command *command, struct slice key)
{
    struct line line;
    begin_meta(command, &line, VERB_MD, key);
    add(&line, SLICE(" I"));
    command->flags |= META_FLAG('I');
    finish(command, &line, NULL);
}

void compose_flush(struct command *command, int32_t delay)
{
    struct line line;
    begin(command, &line, VERB_FLUSH_ALL, SLICE(""), false);
    if (delay)
        add_format(&line, " %" PRId32, delay);
    command->expiry = delay;
    finish(command, &line, NULL);
}

void compose_stats(struct command *command)
{
    struct line line;
    begin(command, &line, VERB_STATS, SLICE(""), false);
    finish(command, &line, NULL);
}

static int32_t shortened(int32_t expiry, int32_t seconds)
{
    bool is_too_far = expiry > RELATIVE_EXPIRY_MAX ? expiry - time(NULL) > seconds : expiry > seconds;
    return expiry == 0 || is_too_far ? seconds : expiry;
}

static void add_shortened(struct line *line, struct slice prefix, struct slice word, int32_t seconds)
{
    int32_t expiry = 0;
    word_to_int32(word, &expiry);
    add_word(line, prefix);
    add_format(line, "%" PRId32, shortened(expiry, seconds));
}

/* Copies all but the verb and the key. A classic command has its expiry at a fixed place. */
static void add_classic_arguments(struct line *line, const struct command *command, struct slice words,
                                  int32_t seconds)
{
    if (command->verb == VERB_DELETE || command->verb == VERB_INCR || command->verb == VERB_DECR) {
        add_word(line, word_next(&words));
        return;
    }
    if (command->verb != VERB_TOUCH)
        add_word(line, word_next(&words));
    add_shortened(line, SLICE(""), word_next(&words), seconds);
    if (command->verb != VERB_TOUCH)
        add_word(line, word_next(&words));
    if (command->verb == VERB_CAS)
        add_word(line, word_next(&words));
}

/* The flags that have an effect, but for T and N. Leaving out the others makes room for a T. */
static const char *heeded_flags(enum verb verb)
{
    if (verb == VERB_MS)
        return "bcCEFIkMOsx";
    return verb == VERB_MD ? "bCEFIkOx" : "bcCDEfhIJklMORstuvx";
}

/* Whether it stores an item that lacks an expiry unless there is a T. With x, md stores an empty one. */
static bool stores_item(const struct command *command)
{
    return command->verb == VERB_MS || (command->verb == VERB_MD && command_has_flag(command, 'x'));
}

static void add_meta_arguments(struct line *line, const struct command *command, struct slice words,
                               int32_t seconds)
{
    const char *heeded = heeded_flags(command->verb);
    if (command->verb == VERB_MS)
        add_word(line, word_next(&words));
    for (struct slice word; (word = word_next(&words)).size;) {
        if (word.data[0] == 'T' || word.data[0] == 'N')
            add_shortened(line, (struct slice){ word.data, 1 }, slice_after(word, 1), seconds);
        else if (strchr(heeded, word.data[0]))
            add_word(line, word);
    }
    if (stores_item(command) && !command_has_flag(command, 'T'))
        add_format(line, " T%" PRId32, seconds);
}

void compose_short_lived(struct command *command, const struct command *original, int32_t seconds)
{
    *command = *original;
    if (!original->message.slice.data) {
        command->expiry = shortened(original->expiry, seconds);
        return;
    }
    struct line line = { 0 };
    struct slice words = command_words(original), message = original->message.slice;
    add(&line, word_next(&words));
    add_word(&line, word_next(&words));
    (verb_is_meta(original->verb) ? add_meta_arguments : add_classic_arguments)(&line, original, words,
                                                                                seconds);

    const char *after_line = (const char *)memchr(message.data, '\n', message.size) + 1;
    bool has_value = after_line < slice_end(message);
    bool is_too_long = line.size + 2 > sizeof line.data;
    struct slice value = slice_between(after_line, has_value ? slice_end(message) - 2 : after_line);
    command->message = (struct bytes){ 0 };
    if (!is_too_long)
        finish(command, &line, has_value ? &value : NULL);
}

size_t compose_miss(const struct command *command, char out[BACKEND_LINE_MAX])
{
    struct line line = { 0 };
    struct slice words = command->verb == VERB_MG ? command_words(command) : SLICE("");
    word_next(&words);
    word_next(&words);
    add(&line, SLICE("EN"));
    for (struct slice word; (word = word_next(&words)).size;) {
        if (word.data[0] == 'O')
            add_word(&line, word);
        if (word.data[0] != 'k')
            continue;
        add(&line, SLICE(" k"));
        if (command_has_flag(command, 'b')) {
            add_encoded(&line, command->key);
            add(&line, SLICE(" b"));
        } else {
            add(&line, command->key);
        }
    }
    add(&line, SLICE("\r\n"));
    memcpy(out, line.data, line.size);
    return line.size;
}
