#include "config/timestamp.h"

#include <ctype.h>

#define EXAMPLE "2026-03-01T10:00:00Z"

/* A timestamp as it is written. */
struct timestamp {
    int year, month, day, hour, minute, second;
    bool has_fraction;
    bool has_zone;
    int offset; /* seconds ahead of UTC */
};

static bool take_one_of(const char **text, const char *choices)
{
    bool found = **text && strchr(choices, **text);
    *text += found;
    return found;
}

static bool take_digits(const char **text, int least, int most, int *number)
{
    int count = 0;
    for (*number = 0; count < most && isdigit((uint8_t) * *text); count++)
        *number = *number * 10 + *(*text)++ - '0';
    return count >= least;
}

static bool take_spaces(const char **text)
{
    const char *start = *text;
    *text = trimmed(start).data;
    return *text != start;
}

static bool take_date(const char **text, struct timestamp *stamp)
{
    return take_digits(text, 4, 4, &stamp->year) && take_one_of(text, "-") &&
           take_digits(text, 1, 2, &stamp->month) && take_one_of(text, "-") &&
           take_digits(text, 1, 2, &stamp->day);
}

static bool take_fraction(const char **text, struct timestamp *stamp)
{
    size_t digits = strspn(*text, "0123456789");
    stamp->has_fraction = strspn(*text, "0") < digits;
    *text += digits;
    return digits > 0;
}

static bool take_time(const char **text, struct timestamp *stamp)
{
    if (!take_digits(text, 1, 2, &stamp->hour) || !take_one_of(text, ":") ||
        !take_digits(text, 2, 2, &stamp->minute))
        return false;
    if (!take_one_of(text, ":"))
        return true;
    return take_digits(text, 2, 2, &stamp->second) &&
           (!take_one_of(text, ".,") || take_fraction(text, stamp));
}

/* As in +2, +02, +02:00 or +0200. */
static bool parse_offset(const char *text, int *offset)
{
    int sign = *text == '-' ? -1 : 1, hours, minutes = 0;
    if (!take_one_of(&text, "+-"))
        return false;
    const char *digits = text;
    if (!take_digits(&text, 1, 2, &hours))
        return false;
    bool has_minutes = take_one_of(&text, ":") || (text == digits + 2 && isdigit((uint8_t)*text));
    if (has_minutes && !take_digits(&text, 2, 2, &minutes))
        return false;
    *offset = sign * (hours * 60 + minutes) * 60;
    return hours < 24 && minutes < 60 && trimmed(text).size == 0;
}

static bool parse_timestamp(const char *text, struct timestamp *stamp)
{
    take_spaces(&text);
    if (!take_date(&text, stamp) || !(take_one_of(&text, "Tt") || take_spaces(&text)) ||
        !take_time(&text, stamp))
        return false;
    take_spaces(&text);
    stamp->has_zone = *text != '\0';
    return !stamp->has_zone || is_keyword(text, "Z") || is_keyword(text, "UTC") || is_keyword(text, "GMT") ||
           parse_offset(text, &stamp->offset);
}

/* timegm carries a field that is out of range into the next, so such a time comes back changed. */
static bool to_unix_time(const struct timestamp *stamp, time_t *time)
{
    struct tm parts = { .tm_year = stamp->year - 1900,
                        .tm_mon = stamp->month - 1,
                        .tm_mday = stamp->day,
                        .tm_hour = stamp->hour,
                        .tm_min = stamp->minute,
                        .tm_sec = stamp->second };
    *time = timegm(&parts) - stamp->offset + stamp->has_fraction;
    return parts.tm_mon == stamp->month - 1 && parts.tm_mday == stamp->day && parts.tm_hour == stamp->hour &&
           parts.tm_min == stamp->minute && parts.tm_sec == stamp->second;
}

bool read_timestamp(struct loader *loader, const struct field *field, const struct setting *setting,
                    void *target)
{
    (void)setting;
    struct timestamp stamp = { 0 };
    time_t *time = target;
    if (!parse_timestamp(field->value->text, &stamp))
        return EXPECTED(loader, field, "a date and a time with Z or an offset, such as " EXAMPLE);
    if (!to_unix_time(&stamp, time))
        return EXPECTED(loader, field, "a date and a time that exist, in the order of " EXAMPLE);
    if (!stamp.has_zone)
        return REFUSE(loader, field,
                      "the time has no zone, so hosts could disagree on it; add Z for UTC, or an offset such "
                      "as +02:00");
    return *time > 0 || EXPECTED(loader, field, "a time after the start of 1970");
}
