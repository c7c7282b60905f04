#include "config/member_set.h"

#include <stdlib.h>

#include "config/members.h"

static int compare_texts(const void *a, const void *b)
{
    return strverscmp(((const struct address *)a)->text, ((const struct address *)b)->text);
}

/* Returns how many are left. */
static size_t sort_and_drop_repeats(struct address *addresses, size_t count)
{
    size_t kept = 0;
    qsort(addresses, count, sizeof *addresses, compare_texts);
    for (size_t i = 0; i < count; i++) {
        if (kept == 0 || compare_texts(&addresses[kept - 1], &addresses[i]) != 0)
            addresses[kept++] = addresses[i];
    }
    return kept;
}

/* The names and labels are those that a file gives a backend with no name, so either places keys alike. */
static bool fill(struct member_set *set, const struct address *given, size_t count)
{
    struct address *addresses = arena_array(&set->arena, count + 1, sizeof *addresses);
    struct member *members = arena_array(&set->arena, count + 1, sizeof *members);
    if (!addresses || !members)
        return false;
    for (size_t i = 0; i < count; i++)
        addresses[i] = given[i];
    set->list = (struct member_list){ members, addresses, .count = sort_and_drop_repeats(addresses, count) };
    for (size_t i = 0; i < set->list.count; i++) {
        members[i].name = addresses[i].text;
        members[i].label = arena_string(&set->arena, slice_of(ketama_label_of(&addresses[i]).text));
        if (!members[i].label)
            return false;
    }
    return true;
}

struct member_set *member_set_new(const struct address *addresses, size_t count)
{
    struct member_set *set = malloc(sizeof *set);
    if (!set)
        return NULL;
    *set = (struct member_set){ .references = 1 };
    if (fill(set, addresses, count))
        return set;
    member_set_release(set);
    return NULL;
}

struct member_set *member_set_from_names(const struct member *members, size_t count)
{
    struct address *addresses = calloc(count + 1, sizeof *addresses);
    struct error unused;
    bool ok = addresses;
    for (size_t i = 0; ok && i < count; i++)
        ok = address_parse(members[i].name, 0, &addresses[i], &unused) && !addresses[i].is_unix;
    struct member_set *set = ok ? member_set_new(addresses, count) : NULL;
    free(addresses);
    return set;
}

struct member_set *member_set_hold(struct member_set *set)
{
    if (set)
        set->references++;
    return set;
}

void member_set_release(struct member_set *set)
{
    if (!set || --set->references)
        return;
    arena_free(&set->arena);
    free(set);
}

static int compare_with_name(const void *name, const void *member)
{
    return strverscmp(name, ((const struct member *)member)->name);
}

size_t member_set_find(const struct member_set *set, const char *name)
{
    const struct member *found =
        set ? bsearch(name, set->list.at, set->list.count, sizeof *found, compare_with_name) : NULL;
    return found ? (size_t)(found - set->list.at) : NO_MEMBER;
}

bool member_set_equals(const struct member_set *a, const struct member_set *b)
{
    if (a == b || !a || !b)
        return a == b;
    bool equal = a->list.count == b->list.count;
    for (size_t i = 0; equal && i < a->list.count; i++)
        equal = strcmp(a->list.at[i].name, b->list.at[i].name) == 0;
    return equal;
}

static void keep_error(const struct placement_problem *problem, void *error)
{
    if (!problem->is_warning)
        error_format(error, "%s: %s", problem->option, problem->error.message);
}

bool member_set_fits(const struct member_set *set, const struct placement_rules *rules, struct error *error)
{
    return placement_check(rules, set->list.at, set->list.count, keep_error, error);
}
