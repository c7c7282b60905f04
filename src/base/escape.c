#include "base/escape.h"

#include <ctype.h>
#include <stdio.h>

#include "base/macros.h"
#include "base/utf8.h"

/* Room for the spelling of one character, which has up to four bytes. */
enum { SPELLING_ROOM = 4 * ESCAPE_GROWTH + 1 };

/* In rising order. */
static const struct {
    uint32_t first, last;
} HIDDEN[] = {
    { 0x0000, 0x001f },   /* C0 controls */
    { 0x007f, 0x009f },   /* delete, and C1 controls */
    { 0x00ad, 0x00ad },   /* soft hyphen */
    { 0x061c, 0x061c },   /* Arabic letter mark */
    { 0x180e, 0x180e },   /* Mongolian vowel separator */
    { 0x200b, 0x200f },   /* zero-width space and joiners; direction marks */
    { 0x2028, 0x202e },   /* line and paragraph separators; direction embeddings and overrides */
    { 0x2060, 0x206f },   /* word joiner, invisible operators, direction isolates */
    { 0xfeff, 0xfeff },   /* byte-order mark */
    { 0xfff9, 0xfffb },   /* interlinear annotations */
    { 0xe0000, 0xe007f }, /* tags */
};

bool is_hidden_character(uint32_t code_point)
{
    for (size_t i = 0; i < COUNT_OF(HIDDEN) && code_point >= HIDDEN[i].first; i++)
        if (code_point <= HIDDEN[i].last)
            return true;
    return false;
}

static bool is_between_quotes(enum escape_style style)
{
    return style == ESCAPE_QUOTED || style == ESCAPE_LABEL;
}

static bool starts_like_hex(struct slice text)
{
    return text.size >= 4 && slice_starts_with(text, SLICE("\\x")) && isxdigit((uint8_t)text.data[2]) &&
           isxdigit((uint8_t)text.data[3]);
}

static size_t spell_in_hex(struct slice bytes, enum escape_style style, char spelling[SPELLING_ROOM])
{
    size_t size = 0;
    for (size_t i = 0; i < bytes.size; i++)
        size += (size_t)snprintf(spelling + size, SPELLING_ROOM - size, "%sx%02x",
                                 is_between_quotes(style) ? "\\\\" : "\\", (uint8_t)bytes.data[i]);
    return size;
}

static size_t spell_in_utf16(uint32_t code_point, char spelling[SPELLING_ROOM])
{
    if (code_point <= 0xffff)
        return (size_t)snprintf(spelling, SPELLING_ROOM, "\\u%04x", code_point);
    uint32_t offset = code_point - 0x10000;
    return (size_t)snprintf(spelling, SPELLING_ROOM, "\\u%04x\\u%04x", 0xd800 + (offset >> 10),
                            0xdc00 + (offset & 0x3ff));
}

static size_t spell_as_itself(struct slice character, enum escape_style style, char spelling[SPELLING_ROOM])
{
    size_t prefix = character.data[0] == '\\' ? style != ESCAPE_RECEIVED
                                              : character.data[0] == '"' && is_between_quotes(style);
    spelling[0] = '\\';
    memcpy(spelling + prefix, character.data, character.size);
    return prefix + character.size;
}

/* Takes one character, or one stray byte, from `text`. Returns the size of its spelling. */
static size_t spell_next(struct slice *text, enum escape_style style, char spelling[SPELLING_ROOM])
{
    uint32_t code_point;
    size_t size = utf8_decode(*text, &code_point);
    struct slice character = { text->data, MAX(size, 1) };
    bool is_hidden = size && is_hidden_character(code_point);
    bool as_hex = size == 0 || is_hidden || (style == ESCAPE_WORD && code_point == ' ') ||
                  (style == ESCAPE_LABEL && starts_like_hex(*text));
    *text = slice_after(*text, character.size);
    if (is_hidden && style == ESCAPE_QUOTED)
        return spell_in_utf16(code_point, spelling);
    return as_hex ? spell_in_hex(character, style, spelling) : spell_as_itself(character, style, spelling);
}

size_t escape(struct slice text, enum escape_style style, char *out, size_t room)
{
    size_t used = 0;
    while (text.size) {
        char spelling[SPELLING_ROOM];
        size_t size = spell_next(&text, style, spelling);
        if (size >= room - used)
            break;
        memcpy(out + used, spelling, size);
        used += size;
    }
    out[used] = '\0';
    return used;
}
