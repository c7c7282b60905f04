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
    const char *bare = arena_string(&loader->scratch, given);
    if (!bare)
        return OUT_OF_MEMORY(loader);
    char *zone = read_name(loader, field, bare) ? loader_string(loader, given) : NULL;
    for (char *letter = zone; letter && *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    *(const char **)target = zone;
    return zone != NULL;
}

bool zones_apply_override(struct loader *loader)
{
    const struct config_options *options = &loader->options;
    if (!options->zone)
        return true;
    const struct node value = { .kind = NODE_TEXT, .text = options->zone };
    const struct field field = { &loader->root, options->zone_source, &value, 0 };
    return read_zone(loader, &field, NULL, &loader->config->zone);
}

void zones_warn(struct loader *loader, const struct draft *draft)
{
    const char *own = loader->config->zone, *example = NULL;
    size_t unzoned = NO_MEMBER;
    bool has_own = !own;
    for (size_t i = draft->members.count; i-- > 0;) {
        const char *zone = draft->members.at[i].zone;
        example = zone ? zone : example;
        unzoned = zone ? unzoned : i;
        has_own = has_own || (zone && strcmp(zone, own) == 0);
    }
    if (example && unzoned != NO_MEMBER)
        loader_warn(loader, &draft->member_fields[unzoned],
                    "\"%s\" has no zone, though other backends have; those without count as one more zone",
                    draft->members.at[unzoned].name);
    if (example && !has_own)
        loader_warn(loader, &draft->backends,
                    "none is in this proxy's zone \"%s\", so every read leaves it; the first is in \"%s\"",
                    own, example);
}
