#include "members.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { NAME_SIZE = 32 };

struct member *members_numbered(size_t count)
{
    struct member *members = calloc(count, sizeof *members + NAME_SIZE);
    assert_non_null(members);
    for (size_t i = 0; members && i < count; i++) {
        char *name = (char *)&members[count] + i * NAME_SIZE;
        snprintf(name, NAME_SIZE, "cache%zu", i + 1);
        members[i] = (struct member)NAMED(name);
    }
    return members;
}

static void fail_on_error(const struct placement_problem *problem, void *context)
{
    (void)context;
    if (!problem->is_warning)
        fail_msg("%s: %s", problem->option, problem->error.message);
}

struct placement *members_place(struct placement_rules rules, const struct member *members, size_t count)
{
    assert_true(placement_check(&rules, members, count, fail_on_error, NULL));
    struct placement *placement = placement_build(&rules, members, count);
    assert_non_null(placement);
    return placement;
}

struct slice members_key(size_t number)
{
    static char key[NAME_SIZE];
    snprintf(key, sizeof key, "user:%llx", (unsigned long long)hash_mix(number));
    return slice_of(key);
}

void members_assert_near(double actual, double expected, double tolerance)
{
    if (!(fabs(actual - expected) <= tolerance))
        fail_msg("%.12g is not within %g of %.12g", actual, tolerance, expected);
}
