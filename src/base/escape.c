#include "base/escape.h"

#include <stdio.h>

#include "base/utf8.h"

static bool is_control(uint32_t code_point)
{
    return code_point < 0x20 || (code_point >= 0x7f && code_point < 0xa0);
}

/* Takes one character, or one stray byte, from `text`. Returns the size of its spelling. */
static size_t spell_next(struct slice *text, enum escape_style style, char spelling[ESCAPE_GROWTH + 1])
{
    uint32_t code_point;
    const char *start = text->data;
    size_t size = utf8_decode(*text, &code_point);
    bool as_hex = size == 0 || is_control(code_point) || (style == ESCAPE_WORD && code_point == ' ');
    *text = slice_after(*text, as_hex ? 1 : size);
    if (as_hex)
        return (size_t)snprintf(spelling, ESCAPE_GROWTH + 1, "%sx%02x",
                                style == ESCAPE_QUOTED ? "\\\\" : "\\", (uint8_t)*start);

    size_t prefix = style == ESCAPE_QUOTED && (code_point == '"' || code_point == '\\');
    spelling[0] = '\\';
    memcpy(spelling + prefix, start, size);
    return prefix + size;
}

size_t escape(struct slice text, enum escape_style style, char *out, size_t room)
{
    size_t used = 0;
    while (text.size) {
        char spelling[ESCAPE_GROWTH + 1];
        size_t size = spell_next(&text, style, spelling);
        if (size >= room - used)
            break;
        memcpy(out + used, spelling, size);
        used += size;
    }
    out[used] = '\0';
    return used;
}
