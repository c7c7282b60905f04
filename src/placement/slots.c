#include "placement/slots.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>

enum { UNOWNED = PLACEMENT_MEMBERS_MAX };

static const char *skip_spaces(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

static bool read_slot(const char **text, unsigned *slot, struct error *error)
{
    const char *start = skip_spaces(*text);
    if (!isdigit((unsigned char)*start))
        return FAIL(error, "expected slots and ranges such as \"0-99,200\"");
    char *end;
    unsigned long value = strtoul(start, &end, 10);
    if (value >= SLOT_COUNT)
        return FAIL(error, "expected slots from 0 to %d, not %.*s", SLOT_COUNT - 1, (int)MIN(end - start, 20),
                    start);
    *slot = (unsigned)value;
    *text = skip_spaces(end);
    return true;
}

static bool read_range(const char **text, unsigned *first, unsigned *last, struct error *error)
{
    if (!read_slot(text, first, error))
        return false;
    *last = *first;
    if (**text != '-')
        return true;
    ++*text;
    if (!read_slot(text, last, error))
        return false;
    return *first <= *last ||
           FAIL(error, "the range %u-%u is reversed; expected %u-%u", *first, *last, *last, *first);
}

static bool read_list(const struct scheme *scheme, size_t member, uint16_t *owners, struct error *error)
{
    for (const char *text = scheme->members[member].slots;; text++) {
        unsigned first, last;
        if (!read_range(&text, &first, &last, error))
            return false;
        for (unsigned slot = first; slot <= last; slot++) {
            if (owners[slot] != UNOWNED)
                return FAIL(error, "slot %u is listed twice: %s already has it", slot,
                            scheme->members[owners[slot]].name);
            owners[slot] = (uint16_t)member;
        }
        if (*text != ',')
            return *text == '\0' || FAIL(error, "expected a comma after %u", last);
    }
}

bool slots_are_listed(const struct member *member)
{
    return member->slots && *skip_spaces(member->slots);
}

bool slots_read(const struct scheme *scheme, uint16_t owners[SLOT_COUNT], size_t *culprit,
                struct error *error)
{
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        owners[slot] = UNOWNED;
    for (*culprit = 0; *culprit < scheme->count; ++*culprit)
        if (slots_are_listed(&scheme->members[*culprit]) && !read_list(scheme, *culprit, owners, error))
            return false;
    return true;
}

unsigned slots_split_at(const struct scheme *scheme, double weight_before)
{
    return (unsigned)floor(SLOT_COUNT * weight_before / scheme->total_weight + 0.5);
}

/* How many slots each member lacks to reach its share: negative for one that lists more. */
static void count_needs(const struct scheme *scheme, const uint16_t *owners, int *needs)
{
    double weight_before = 0;
    for (size_t member = 0; member < scheme->count; member++) {
        unsigned start = slots_split_at(scheme, weight_before);
        weight_before += scheme_weight(scheme, member);
        needs[member] = (int)(slots_split_at(scheme, weight_before) - start);
    }
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        if (owners[slot] != UNOWNED)
            needs[owners[slot]]--;
}

/* How many listed slots must be released for the members that list none to reach their shares. */
static int count_shortfall(const struct scheme *scheme, const uint16_t *owners, const int *needs)
{
    int shortfall = 0;
    for (size_t member = 0; member < scheme->count; member++)
        if (!slots_are_listed(&scheme->members[member]))
            shortfall += needs[member];
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        shortfall -= owners[slot] == UNOWNED;
    return shortfall;
}

static void release(const struct scheme *scheme, uint16_t *owners, int *needs)
{
    int shortfall = count_shortfall(scheme, owners, needs);
    for (size_t member = 0; member < scheme->count; member++)
        for (size_t slot = 0; shortfall > 0 && needs[member] < 0; slot++)
            if (owners[slot] == member) {
                owners[slot] = UNOWNED;
                needs[member]++;
                shortfall--;
            }
}

/* Hands out free slots, the lowest first, to the members that list slots or to those that do not. */
static void hand_out(const struct scheme *scheme, uint16_t *owners, int *needs, bool to_listers)
{
    size_t slot = 0;
    for (size_t member = 0; member < scheme->count; member++) {
        if (slots_are_listed(&scheme->members[member]) != to_listers)
            continue;
        for (; slot < SLOT_COUNT && needs[member] > 0; slot++)
            if (owners[slot] == UNOWNED) {
                owners[slot] = (uint16_t)member;
                needs[member]--;
            }
    }
}

bool slots_assign(const struct scheme *scheme, uint16_t owners[SLOT_COUNT])
{
    size_t culprit;
    struct error error;
    int *needs = calloc(scheme->count, sizeof *needs);
    bool ready = needs && slots_read(scheme, owners, &culprit, &error);
    if (ready) {
        count_needs(scheme, owners, needs);
        release(scheme, owners, needs);
        hand_out(scheme, owners, needs, false);
        hand_out(scheme, owners, needs, true);
    }
    free(needs);
    return ready;
}
