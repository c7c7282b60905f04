#include "protocol/words.h"

struct number {
    uint64_t magnitude;
    bool is_negative;
};

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

/*
 * Like strtoull, which memcached uses: white space, a sign, digits. After them may come white space, then
 * anything.
 */
static bool read_number(struct slice word, struct number *number)
{
    const char *at = word.data, *end = slice_end(word);
    while (at < end && is_space(*at))
        at++;
    *number = (struct number){ .is_negative = at < end && *at == '-' };
    if (at < end && (*at == '-' || *at == '+'))
        at++;

    const char *digits = at;
    for (; at < end && *at >= '0' && *at <= '9'; at++) {
        if (__builtin_mul_overflow(number->magnitude, 10, &number->magnitude) ||
            __builtin_add_overflow(number->magnitude, *at - '0', &number->magnitude))
            return false;
    }
    return at > digits && (at == end || is_space(*at));
}

static uint64_t wrapped(struct number number)
{
    return number.is_negative ? -number.magnitude : number.magnitude;
}

enum number_status word_to_int32(struct slice word, int32_t *value)
{
    struct number number;
    if (!read_number(word, &number) || number.magnitude > (uint64_t)INT64_MAX + number.is_negative)
        return NUMBER_MALFORMED;
    *value = (int32_t)wrapped(number);
    return number.magnitude > (uint64_t)INT32_MAX + number.is_negative ? NUMBER_WRAPPED : NUMBER_EXACT;
}

enum number_status word_to_uint64(struct slice word, uint64_t *value)
{
    struct number number;
    if (!read_number(word, &number))
        return NUMBER_MALFORMED;
    *value = wrapped(number);
    if (*value > INT64_MAX && memchr(word.data, '-', word.size))
        return NUMBER_MALFORMED;
    return *value == number.magnitude ? NUMBER_EXACT : NUMBER_WRAPPED;
}

enum number_status word_to_uint32(struct slice word, uint32_t *value)
{
    uint64_t wide;
    enum number_status status = word_to_uint64(word, &wide);
    if (status == NUMBER_MALFORMED)
        return status;
    *value = (uint32_t)wide;
    return *value == wide ? status : NUMBER_WRAPPED;
}

uint64_t stats_find_number(struct slice lines, struct slice start)
{
    const char *found = memmem(lines.data, lines.size, start.data, start.size);
    struct slice rest = found ? slice_between(found + start.size, slice_end(lines)) : SLICE("");
    uint64_t number;
    return word_to_uint64(word_next(&rest), &number) ? number : 0;
}
