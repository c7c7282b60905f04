#include "config/drafts.h"

#include "config/value.h"

bool drafts_reserve(struct loader *loader, const struct field *field)
{
    if (field->value->count > CONFIG_POOLS_MAX)
        return REFUSE(loader, field, "the file passes the limit of %d pools", CONFIG_POOLS_MAX);
    loader->drafts = loader_scratch(loader, field->value->count, sizeof *loader->drafts);
    return loader->drafts != NULL;
}

struct draft *drafts_add(struct loader *loader, struct field field)
{
    const char *name = read_name(loader, &field, field.key);
    if (!name)
        return NULL;
    struct draft *draft = &loader->drafts[loader->draft_count++];
    *draft = (struct draft){ .field = field, .pool.name = name, .pool.failover_pool = NO_POOL };
    draft->listen = field_child(&draft->field, "listen");
    return draft;
}
