#include "base/set.h"

#include <search.h>
#include <stddef.h>

const void *set_add(struct set *set, const void *item)
{
    void **found = tsearch(item, &set->root, set->compare);
    return found ? *found : NULL;
}

const void *set_find(const struct set *set, const void *item)
{
    void **found = tfind(item, &set->root, set->compare);
    return found ? *found : NULL;
}

static void keep(void *item)
{
    (void)item;
}

void set_clear(struct set *set)
{
    tdestroy(set->root, keep);
    set->root = NULL;
}
