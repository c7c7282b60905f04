/* The grammar of mg, ms, md, ma and me. Their errors are never quiet. */
#include "protocol/base64.h"
#include "protocol/grammar.h"
#include "protocol/words.h"

#define ERROR_TOKEN "CLIENT_ERROR bad token in command line format\r\n"
#define ERROR_DUPLICATE "CLIENT_ERROR duplicate flag\r\n"
#define ERROR_MANY_FLAGS "CLIENT_ERROR options flags too long\r\n"

enum { META_WORDS_MAX = 19, OPAQUE_MAX = 32 };

struct flag_scan {
    const char *error;
    bool has_long_opaque;
    struct slice quiet_word;
};

static bool decode_key(struct parsed_line *parsed)
{
    size_t size = base64_decode(parsed->command.key, parsed->decoded_key);
    parsed->command.key = (struct slice){ parsed->decoded_key, size };
    return size > 0;
}

static void expect(struct flag_scan *scan, bool holds, const char *error)
{
    if (!holds)
        scan->error = error;
}

/* Returns false for an unknown flag. Of several bad tokens, memcached reports the last. */
static bool read_flag(struct slice word, struct parsed_line *parsed, struct flag_scan *scan)
{
    struct slice token = slice_after(word, 1);
    int32_t seconds;
    uint64_t number;
    switch (word.data[0]) {
    case 'b':
        expect(scan, decode_key(parsed), "CLIENT_ERROR error decoding key\r\n");
        return true;
    case 'N':
    case 'T':
    case 'R':
        expect(scan, word_to_int32(token, &seconds), ERROR_TOKEN);
        return true;
    case 'C':
        expect(scan, word_to_uint64(token, &number), ERROR_TOKEN);
        return true;
    case 'E': /* without a number, it gets the error of the servers that lack it */
        return word_to_uint64(token, &number);
    case 'F':
        expect(scan, word_to_uint64(token, &number), scan->error ? scan->error : ERROR_FORMAT);
        return true;
    case 'J':
        expect(scan, word_to_uint64(token, &number), "CLIENT_ERROR invalid numeric initial value\r\n");
        return true;
    case 'D':
        expect(scan, word_to_uint64(token, &number), "CLIENT_ERROR invalid numeric delta value\r\n");
        return true;
    case 'M':
        expect(scan, token.size == 1, "CLIENT_ERROR incorrect length for M token\r\n");
        parsed->command.mode = word.data[word.size - 1];
        return true;
    case 'O':
        scan->has_long_opaque = word.size > OPAQUE_MAX;
        return true;
    case 'q':
        scan->quiet_word = word;
        return true;
    default:
        return strchr("vfktcshluxILP", word.data[0]);
    }
}

static struct flag_scan read_flags(const struct words *words, size_t first, struct parsed_line *parsed)
{
    struct flag_scan scan = { 0 };
    for (size_t i = first; i < words->count; i++) {
        uint8_t letter = (uint8_t)words->at[i].data[0];
        bool is_letter = letter >= 'A' && letter <= 'z';
        if (letter >= 127 || (is_letter && (parsed->command.flags & META_FLAG(letter))))
            return (struct flag_scan){ .error = ERROR_DUPLICATE };
        if (!is_letter || !read_flag(words->at[i], parsed, &scan))
            return (struct flag_scan){ .error = ERROR_FLAG };
        parsed->command.flags |= META_FLAG(letter);
    }
    return scan;
}

/* The last check of each command. Only one that passes them all becomes quiet. */
static const char *finish(const struct flag_scan *scan, struct parsed_line *parsed)
{
    if (scan->has_long_opaque)
        return "CLIENT_ERROR opaque token too long\r\n";
    parsed->quiet_word = scan->quiet_word;
    parsed->command.is_quiet = scan->quiet_word.size > 0;
    return NULL;
}

static bool take_key(const struct words *words, struct parsed_line *parsed)
{
    if (words->count < 2)
        return false;
    parsed->command.key = words->at[1];
    return words->at[1].size <= KEY_MAX;
}

static bool mode_is_among(const struct command *command, const char *modes)
{
    return command->mode == 0 || strchr(modes, command->mode);
}

const char *parse_mg(const struct words *words, struct parsed_line *parsed)
{
    if (!take_key(words, parsed))
        return ERROR_FORMAT;
    if (words->count > META_WORDS_MAX)
        return "CLIENT_ERROR options flags are too long\r\n";
    struct flag_scan scan = read_flags(words, 2, parsed);
    parsed->command.writes = parsed->command.flags & (META_FLAG('T') | META_FLAG('N'));
    return scan.error ? scan.error : finish(&scan, parsed);
}

const char *parse_ms(const struct words *words, struct parsed_line *parsed)
{
    if (!take_key(words, parsed) || words->count < 3)
        return ERROR_FORMAT;
    if (words->count > META_WORDS_MAX)
        return ERROR_MANY_FLAGS;
    if (!parse_value_size(words->at[2], parsed))
        return ERROR_FORMAT;
    struct flag_scan scan = read_flags(words, 3, parsed);
    if (scan.error)
        return scan.error;
    if (!mode_is_among(&parsed->command, "EAPRS"))
        return "CLIENT_ERROR invalid mode for ms M token\r\n";
    parsed->command.writes = true;
    return finish(&scan, parsed);
}

/* md and ma, which differ only in that ma heeds its mode. */
static const char *parse_change(const struct words *words, struct parsed_line *parsed, const char *modes)
{
    if (!take_key(words, parsed))
        return ERROR_FORMAT;
    if (words->count > META_WORDS_MAX)
        return ERROR_MANY_FLAGS;
    struct flag_scan scan = read_flags(words, 2, parsed);
    if (scan.error)
        return "CLIENT_ERROR invalid or duplicate flag\r\n";
    if (modes && !mode_is_among(&parsed->command, modes))
        return "CLIENT_ERROR invalid mode for ma M token\r\n";
    parsed->command.writes = true;
    return finish(&scan, parsed);
}

const char *parse_md(const struct words *words, struct parsed_line *parsed)
{
    return parse_change(words, parsed, NULL);
}

const char *parse_ma(const struct words *words, struct parsed_line *parsed)
{
    return parse_change(words, parsed, "I+D-");
}

const char *parse_me(const struct words *words, struct parsed_line *parsed)
{
    bool is_encoded = words->count > 2 && slice_equals(words->at[2], SLICE("b"));
    parsed->command.flags = is_encoded ? META_FLAG('b') : 0;
    return take_key(words, parsed) && (!is_encoded || decode_key(parsed)) ? NULL : ERROR_FORMAT;
}
