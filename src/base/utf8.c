#include "base/utf8.h"

static size_t sequence_size(uint8_t lead)
{
    if (lead < 0x80)
        return 1;
    if (lead < 0xc0 || lead >= 0xf8)
        return 0;
    return lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

size_t utf8_decode(struct slice text, uint32_t *code_point)
{
    static const uint32_t LEAD_BITS[] = { 0, 0x7f, 0x1f, 0x0f, 0x07 };
    static const uint32_t SMALLEST[] = { 0, 0, 0x80, 0x800, 0x10000 };
    const uint8_t *bytes = (const uint8_t *)text.data;
    size_t size = text.size ? sequence_size(bytes[0]) : 0;
    if (size == 0 || size > text.size)
        return 0;

    uint32_t value = bytes[0] & LEAD_BITS[size];
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        value = value << 6 | (bytes[i] & 0x3f);
    }
    bool is_surrogate = value >= 0xd800 && value <= 0xdfff;
    if (value < SMALLEST[size] || value > 0x10ffff || is_surrogate)
        return 0;
    *code_point = value;
    return size;
}
