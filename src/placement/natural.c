/*
 * The rule is not always an order. A number of 2^63 or more compares as text, so 9 is before 10, which is
 * before 50000000000000000000, which is before 9. qsort must not be given such a comparison.
 */
#include "placement/natural.h"

#define DIGITS "0123456789"

/* How far apart two sorted names can be and still be compared in the search for a cycle. */
enum { CYCLE_SPAN = 256 };

/* Takes the digits, or the other bytes, that start `name`. */
static struct slice next_run(const char **name)
{
    size_t digits = strspn(*name, DIGITS);
    struct slice run = { *name, digits ? digits : strcspn(*name, DIGITS) };
    *name += run.size;
    return run;
}

static bool is_digits(struct slice run)
{
    return run.data[0] >= '0' && run.data[0] <= '9';
}

/* Returns -1 unless the run is a number below 2^63. */
static int64_t value_of(struct slice run)
{
    int64_t value = 0;
    if (!is_digits(run))
        return -1;
    for (size_t i = 0; i < run.size; i++)
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, run.data[i] - '0', &value))
            return -1;
    return value;
}

static int compare_runs(struct slice a, struct slice b)
{
    int64_t left = value_of(a), right = value_of(b);
    if (left >= 0 && right >= 0)
        return (left > right) - (left < right);
    int order = memcmp(a.data, b.data, MIN(a.size, b.size));
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

static int compare_members(const struct scheme *scheme, size_t first, size_t second)
{
    const char *a = scheme->members[first].name, *b = scheme->members[second].name;
    int order = 0;
    while (order == 0 && *a && *b)
        order = compare_runs(next_run(&a), next_run(&b));
    return order ? order : (*a != '\0') - (*b != '\0');
}

/* A binary insertion sort. It starts from the bytewise order, so that not even a cycle lets the file's in. */
void natural_sort(const struct scheme *scheme, uint16_t *order)
{
    scheme_sort_by_name(scheme, order);
    for (size_t next = 1; next < scheme->count; next++) {
        uint16_t member = order[next];
        size_t low = 0;
        for (size_t high = next; low < high;) {
            size_t middle = (low + high) / 2;
            if (compare_members(scheme, order[middle], member) <= 0)
                low = middle + 1;
            else
                high = middle;
        }
        memmove(&order[low + 1], &order[low], (next - low) * sizeof *order);
        order[low] = member;
    }
}

static bool has_huge_number(const struct scheme *scheme)
{
    for (size_t member = 0; member < scheme->count; member++)
        for (const char *name = scheme->members[member].name; *name;) {
            struct slice run = next_run(&name);
            if (is_digits(run) && value_of(run) < 0)
                return true;
        }
    return false;
}

bool natural_find_conflict(const struct scheme *scheme, struct natural_conflict *conflict)
{
    uint16_t order[PLACEMENT_MEMBERS_MAX];
    natural_sort(scheme, order);
    size_t span = has_huge_number(scheme) ? CYCLE_SPAN : 1;
    for (size_t i = 0; i < scheme->count; i++)
        for (size_t j = i + 1; j < scheme->count && j <= i + span; j++) {
            int comparison = compare_members(scheme, order[i], order[j]);
            if (comparison < 0)
                continue;
            *conflict = (struct natural_conflict){ MIN(order[i], order[j]), MAX(order[i], order[j]),
                                                   comparison == 0 };
            return true;
        }
    return false;
}
