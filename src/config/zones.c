#include "config/zones.h"

#include <ctype.h>

#include "config/value.h"

bool read_zone(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    (void)setting;
    struct slice given = trimmed(field->value->text);
    if (field_is(field, NODE_MAPPING) || field_is(field, NODE_LIST))
        return EXPECTED(loader, field, "the name of one zone");
    if (field_is(field, NODE_NULL) || given.size == 0)
        return true;
    char *folded = arena_string(&loader->scratch, given);
    if (!folded)
        return OUT_OF_MEMORY(loader);
    for (char *letter = folded; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    const char *zone = read_name(loader, field, folded);
    *(const char **)target = zone;
    return zone != NULL;
}
