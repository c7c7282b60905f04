#include "protocol/base64.h"

#include <openssl/evp.h>
#include <stdint.h>

enum { FOREIGN = -1 };

bool base64_is_needed(struct slice key)
{
    return memchr(key.data, ' ', key.size) || memchr(key.data, '\n', key.size) ||
           memchr(key.data, '\0', key.size);
}

static int digit_value(char c)
{
    if (c >= 'A' && c <= 'Z')
        return c - 'A';
    if (c >= 'a' && c <= 'z')
        return c - 'a' + 26;
    if (c >= '0' && c <= '9')
        return c - '0' + 52;
    if (c == '+' || c == '/')
        return c == '+' ? 62 : 63;
    return c == '=' ? 0 : FOREIGN;
}

static bool has_whole_groups(struct slice text)
{
    size_t digits = 0;
    for (size_t i = 0; i < text.size; i++)
        digits += digit_value(text.data[i]) != FOREIGN;
    return digits % 4 == 0;
}

size_t base64_decode(struct slice text, char *out)
{
    if (!has_whole_groups(text))
        return 0;
    size_t size = 0, digits = 0, padding = 0;
    uint32_t group = 0;
    for (size_t i = 0; i < text.size; i++) {
        int value = digit_value(text.data[i]);
        if (value == FOREIGN)
            continue;
        padding += text.data[i] == '=';
        group = group << 6 | (uint32_t)value;
        if (++digits % 4)
            continue;
        for (int shift = 16; shift >= 0; shift -= 8)
            out[size++] = (char)(group >> shift);
        if (padding)
            return padding <= 2 ? size - padding : 0;
    }
    return size;
}

size_t base64_encode(struct slice bytes, char *out)
{
    return (size_t)EVP_EncodeBlock((unsigned char *)out, (const unsigned char *)bytes.data, (int)bytes.size);
}
