#include "config/quantity.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

struct unit {
    const char *name;
    int64_t scale;
};

struct measure {
    const char *noun;
    const char *usual[2];     /* the units that a bare number most likely meant */
    const char *listed;       /* the units, for a message */
    const struct unit *units; /* the smallest first, each scale's usual name before its others */
    int64_t largest_spelled;  /* a larger unit is read but never written */
    bool has_terms;           /* whether a value may be a sum, as 1h30m is */
};

static const struct unit TIME_UNITS[] = {
    { "ms", MILLISECOND }, { "s", SECOND }, { "m", MINUTE }, { "h", HOUR }, { "d", 24 * HOUR }, { NULL, 0 },
};

static const struct unit SIZE_UNITS[] = {
    { "B", 1 },   { "KB", KB }, { "KiB", KB }, { "Ki", KB },  { "K", KB },  { "MB", MB }, { "MiB", MB },
    { "Mi", MB }, { "M", MB },  { "GB", GB },  { "GiB", GB }, { "Gi", GB }, { "G", GB },  { NULL, 0 },
};

static const struct measure TIME = { "duration", { "ms", "s" }, "ms, s, m, h or d", TIME_UNITS, HOUR, true };
static const struct measure SIZE = { "size", { "KB", "MB" }, "KB, MB or GB", SIZE_UNITS, GB, false };

/* Returns what follows the number that starts `text`, or NULL if none does. */
static const char *take_number(const char *text, double *number)
{
    const char *start = trimmed(text).data;
    char *end;
    *number = strtod(start, &end);
    return end != start && isfinite(*number) ? end : NULL;
}

bool parse_number(const char *text, double *number)
{
    const char *rest = take_number(text, number);
    return rest && trimmed(rest).size == 0;
}

bool parse_mode(const char *text, mode_t *mode)
{
    struct slice digits = trimmed(text);
    if (slice_starts_with(digits, SLICE("0o")))
        digits = slice_after(digits, 2);
    if (digits.size == 0 || strspn(digits.data, "01234567") != digits.size)
        return false;
    unsigned long value = strtoul(digits.data, NULL, 8);
    *mode = (mode_t)value;
    return value <= 0777;
}

static bool is_in_range(double value, const struct setting *setting)
{
    return value >= (double)setting->least && value <= (double)setting->most;
}

bool read_amount(struct loader *loader, const struct field *field, const struct setting *setting,
                 void *target)
{
    double number;
    if (!parse_number(field->value->text, &number) || number != floor(number) ||
        !is_in_range(number, setting))
        return EXPECTED(loader, field, "a whole number from %lld to %lld", (long long)setting->least,
                        (long long)setting->most);
    *(size_t *)target = (size_t)number;
    return true;
}

bool read_count(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    size_t amount;
    if (!read_amount(loader, field, setting, &amount))
        return false;
    *(unsigned *)target = (unsigned)amount;
    return true;
}

static struct spelling spell(int64_t value, const struct measure *measure)
{
    const struct unit *best = measure->units;
    for (const struct unit *unit = measure->units; unit->name; unit++)
        if (value % unit->scale == 0 && unit->scale > best->scale && unit->scale <= measure->largest_spelled)
            best = unit;
    struct spelling spelling;
    snprintf(spelling.text, sizeof spelling.text, "%.15g%s", (double)value / (double)best->scale, best->name);
    return spelling;
}

struct spelling spell_duration(micros duration)
{
    return spell(duration, &TIME);
}

struct spelling spell_size(size_t size)
{
    return spell((int64_t)size, &SIZE);
}

/* Takes the word that starts `text`, and returns its unit. Returns NULL if it names none. */
static const struct unit *take_unit(const char **text, const struct measure *measure)
{
    const char *word = trimmed(*text).data;
    size_t size = 0;
    while (isalpha((uint8_t)word[size]))
        size++;
    *text = word + size;
    for (const struct unit *unit = measure->units; unit->name; unit++)
        if (strlen(unit->name) == size && strncasecmp(word, unit->name, size) == 0)
            return unit;
    return NULL;
}

/* Units must fall from term to term, since 1m1m or 1s1m is more likely a slip than a sum. */
static bool parse_measure(const char *text, const struct measure *measure, double *total)
{
    int64_t previous_scale = INT64_MAX;
    *total = 0;
    do {
        double number;
        text = take_number(text, &number);
        const struct unit *unit = text ? take_unit(&text, measure) : NULL;
        if (!unit || number < 0 || unit->scale >= previous_scale)
            return false;
        *total += round(number * (double)unit->scale);
        previous_scale = unit->scale;
    } while (measure->has_terms && isdigit((uint8_t)trimmed(text).data[0]));
    return trimmed(text).size == 0;
}

bool parse_seconds(const char *text, double *seconds)
{
    double duration;
    if (!parse_measure(text, &TIME, &duration))
        return parse_number(text, seconds);
    *seconds = duration / SECOND;
    return true;
}

static bool read_measure(struct loader *loader, const struct field *field, const struct setting *setting,
                         const struct measure *measure, int64_t *value)
{
    double number;
    if (parse_number(field->value->text, &number) && number > 0)
        return EXPECTED(loader, field, "a %s with a unit (%s), such as %.15g%s or %.15g%s", measure->noun,
                        measure->listed, number, measure->usual[0], number, measure->usual[1]);
    if (!parse_measure(field->value->text, measure, &number) || !is_in_range(number, setting))
        return EXPECTED(loader, field, "a %s from %s to %s, in %s", measure->noun,
                        spell(setting->least, measure).text, spell(setting->most, measure).text,
                        measure->listed);
    *value = (int64_t)number;
    return true;
}

bool read_duration(struct loader *loader, const struct field *field, const struct setting *setting,
                   void *target)
{
    return read_measure(loader, field, setting, &TIME, target);
}

bool read_size(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    int64_t size;
    if (!read_measure(loader, field, setting, &SIZE, &size))
        return false;
    *(size_t *)target = (uint64_t)size > SIZE_MAX ? SIZE_MAX : (size_t)size;
    return true;
}
