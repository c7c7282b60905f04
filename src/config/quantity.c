#include "config/quantity.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

struct unit {
    const char *name;
    int64_t scale;
};

struct measure {
    const char *noun;
    const char *usual[2];     /* the units that a bare number most likely meant */
    const char *listed;       /* the units, for a message */
    const struct unit *units; /* the smallest first, each scale's usual name before its others */
};

static const struct unit TIME_UNITS[] = {
    { "ms", MILLISECOND }, { "s", SECOND }, { "m", MINUTE }, { "h", HOUR }, { NULL, 0 },
};

static const struct unit SIZE_UNITS[] = {
    { "B", 1 },  { "KB", KB }, { "KiB", KB }, { "K", KB }, { "MB", MB }, { "MiB", MB },
    { "M", MB }, { "GB", GB }, { "GiB", GB }, { "G", GB }, { NULL, 0 },
};

static const struct measure TIME = { "duration", { "ms", "s" }, "ms, s, m or h", TIME_UNITS };
static const struct measure SIZE = { "size", { "KB", "MB" }, "KB, MB or GB", SIZE_UNITS };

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
        if (value % unit->scale == 0 && unit->scale > best->scale)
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

static bool read_measure(struct loader *loader, const struct field *field, const struct setting *setting,
                         const struct measure *measure, int64_t *value)
{
    double number;
    const char *suffix = take_number(field->value->text, &number);
    if (suffix && trimmed(suffix).size == 0 && number > 0)
        return EXPECTED(loader, field, "a %s with a unit (%s), such as %.15g%s or %.15g%s", measure->noun,
                        measure->listed, number, measure->usual[0], number, measure->usual[1]);
    for (const struct unit *unit = measure->units; suffix && unit->name; unit++) {
        double scaled = round(number * (double)unit->scale);
        if (is_keyword(suffix, unit->name) && is_in_range(scaled, setting)) {
            *value = (int64_t)scaled;
            return true;
        }
    }
    return EXPECTED(loader, field, "a %s from %s to %s, in %s", measure->noun,
                    spell(setting->least, measure).text, spell(setting->most, measure).text, measure->listed);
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
