/* The grammar of mg, ms, md, ma and me. */
#include "protocol/base64.h"
#include "protocol/grammar.h"

#define ERROR_TOKEN "CLIENT_ERROR bad token in command line format\r\n"
#define ERROR_DUPLICATE "CLIENT_ERROR duplicate flag\r\n"
#define ERROR_ANY_FLAG "CLIENT_ERROR invalid or duplicate flag\r\n"
#define ERROR_MANY_FLAGS "CLIENT_ERROR options flags too long\r\n"

enum { META_WORDS_MAX = 19, OPAQUE_MAX = 32 };

struct flag_scan {
    const char *error;
    bool has_long_opaque;
};

static bool decode_key(struct parsed_line *parsed)
{
    size_t size = base64_decode(parsed->command.key, parsed->key_copy);
    parsed->command.key = (struct slice){ parsed->key_copy, size };
    return size > 0;
}

static void expect(struct flag_scan *scan, bool holds, const char *error)
{
    if (!holds)
        scan->error = error;
}

static void read_number(struct slice token, struct meta_flag *flag, struct parsed_line *parsed,
                        struct flag_scan *scan, const char *error)
{
    flag->type = TOKEN_NUMBER;
    expect(scan, check_range(word_to_uint64(token, &flag->number), parsed, error), error);
}

/* Returns false for an unknown flag. Of several bad tokens, memcached reports the last. */
static bool read_flag(struct slice word, struct meta_flag *flag, struct parsed_line *parsed,
                      struct flag_scan *scan)
{
    struct slice token = slice_after(word, 1);
    switch (flag->letter) {
    case 'b':
        expect(scan, decode_key(parsed), "CLIENT_ERROR error decoding key\r\n");
        return true;
    case 'N':
    case 'T':
    case 'R':
        flag->type = TOKEN_EXPIRY;
        expect(scan, check_range(word_to_int32(token, &flag->expiry), parsed, ERROR_TOKEN), ERROR_TOKEN);
        return true;
    case 'C':
        read_number(token, flag, parsed, scan, ERROR_TOKEN);
        return true;
    case 'E': /* without a number, it gets the error of the servers that lack it */
        flag->type = TOKEN_NUMBER;
        return check_range(word_to_uint64(token, &flag->number), parsed, ERROR_TOKEN);
    case 'F':
        read_number(token, flag, parsed, scan, scan->error ? scan->error : ERROR_FORMAT);
        if (flag->number > UINT32_MAX)
            parsed->range_error = ERROR_FORMAT;
        return true;
    case 'J':
        read_number(token, flag, parsed, scan, "CLIENT_ERROR invalid numeric initial value\r\n");
        return true;
    case 'D':
        read_number(token, flag, parsed, scan, "CLIENT_ERROR invalid numeric delta value\r\n");
        return true;
    case 'M':
        expect(scan, token.size == 1, "CLIENT_ERROR incorrect length for M token\r\n");
        parsed->command.mode = word.data[word.size - 1];
        break;
    case 'O':
        scan->has_long_opaque = word.size > OPAQUE_MAX;
        break;
    case 'L':
    case 'P':
        break;
    default:
        parsed->command.is_quiet |= flag->letter == 'q';
        return strchr("vqfktcshluxI", flag->letter);
    }
    flag->type = TOKEN_TEXT;
    flag->text = token;
    return true;
}

/* Checks every flag, as memcached does, and keeps those that the command takes. */
static struct flag_scan read_flags(const struct words *words, size_t first, struct parsed_line *parsed)
{
    struct flag_scan scan = { 0 };
    uint64_t seen = 0;
    for (size_t i = first; i < words->count; i++) {
        uint8_t letter = (uint8_t)words->at[i].data[0];
        struct meta_flag flag = { (char)letter, .number = 0 };
        bool is_letter = letter >= 'A' && letter <= 'z';
        if (letter >= 127 || (is_letter && (seen & META_FLAG(letter))))
            return (struct flag_scan){ .error = ERROR_DUPLICATE };
        if (!is_letter || !read_flag(words->at[i], &flag, parsed, &scan))
            return (struct flag_scan){ .error = ERROR_FLAG };
        seen |= META_FLAG(letter);
        if (strchr(VERBS[parsed->command.verb].flags, letter))
            arguments_add_flag(&parsed->arguments, &parsed->command, flag);
    }
    return scan;
}

/* The last check of each command. */
static const char *check_opaque(const struct flag_scan *scan)
{
    return scan->has_long_opaque ? "CLIENT_ERROR opaque token too long\r\n" : NULL;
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
    return scan.error ? scan.error : check_opaque(&scan);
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
    return check_opaque(&scan);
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
        return ERROR_ANY_FLAG;
    if (modes && !mode_is_among(&parsed->command, modes))
        return "CLIENT_ERROR invalid mode for ma M token\r\n";
    parsed->command.writes = true;
    return check_opaque(&scan);
}

const char *parse_md(const struct words *words, struct parsed_line *parsed)
{
    return parse_change(words, parsed, NULL);
}

const char *parse_ma(const struct words *words, struct parsed_line *parsed)
{
    const char *error = parse_change(words, parsed, "I+D-");
    if (parsed->range_error)
        parsed->range_error = ERROR_ANY_FLAG;
    return error;
}

const char *parse_me(const struct words *words, struct parsed_line *parsed)
{
    bool is_encoded = words->count > 2 && slice_equals(words->at[2], SLICE("b"));
    if (is_encoded)
        arguments_add_flag(&parsed->arguments, &parsed->command, (struct meta_flag){ .letter = 'b' });
    return take_key(words, parsed) && (!is_encoded || decode_key(parsed)) ? NULL : ERROR_FORMAT;
}
