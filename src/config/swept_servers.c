#include "config/swept_servers.h"

#include "base/set.h"
#include "config/members.h"
#include "config/value.h"

/* Whether it is an element of the pool's list, and not merely equal to one. */
static bool is_from(const struct draft *draft, const struct address *address)
{
    return (uintptr_t)address - (uintptr_t)draft->members.addresses < draft->members.count * sizeof *address;
}

static bool add_addresses(struct loader *loader, const struct draft *draft, struct set *swept)
{
    for (size_t i = 0; i < draft->members.count; i++) {
        if (!set_add(swept, &draft->members.addresses[i]))
            return OUT_OF_MEMORY(loader);
    }
    return true;
}

static bool refuse(struct loader *loader, const struct address *swept, const struct draft *other)
{
    const struct draft *draft = loader->drafts;
    while (!is_from(draft, swept))
        draft++;
    struct field field = field_child(&draft->field, "sweep");
    return REFUSE(loader, &field,
                  "pool \"%s\" also uses %s, and a sweep would move or delete its keys; give each pool "
                  "servers of its own",
                  other->pool.name, swept->text);
}

static bool check_addresses(struct loader *loader, const struct draft *draft, const struct set *swept)
{
    for (size_t i = 0; i < draft->members.count; i++) {
        const struct address *found = set_find(swept, &draft->members.addresses[i]);
        if (found && !is_from(draft, found))
            return refuse(loader, found, draft);
    }
    return true;
}

bool swept_servers_check(struct loader *loader)
{
    struct set swept = { .compare = members_compare_addresses };
    bool ok = true;
    for (size_t i = 0; ok && i < loader->draft_count; i++)
        ok = !loader->drafts[i].pool.sweep || add_addresses(loader, &loader->drafts[i], &swept);
    for (size_t i = 0; ok && i < loader->draft_count; i++)
        ok = check_addresses(loader, &loader->drafts[i], &swept);
    set_clear(&swept);
    return ok;
}
