#include "config/swept_servers.h"

#include "base/set.h"
#include "config/discover.h"
#include "config/members.h"
#include "config/value.h"

/* Whether it is an element of one of the pool's lists, and not merely equal to one. */
static bool belongs_to(const struct draft *draft, const struct address *address)
{
    for (const struct draft *layout = draft; layout; layout = layout->from)
        if ((uintptr_t)address - (uintptr_t)layout->members.addresses <
            layout->members.count * sizeof *address)
            return true;
    return false;
}

static bool add_addresses(struct loader *loader, const struct draft *draft, struct set *swept)
{
    for (const struct draft *layout = draft; layout; layout = layout->from)
        for (size_t i = 0; i < layout->members.count; i++)
            if (!set_add(swept, &layout->members.addresses[i]))
                return OUT_OF_MEMORY(loader);
    return true;
}

static bool refuse(struct loader *loader, const struct address *swept, const struct draft *other)
{
    const struct draft *draft = loader->drafts;
    while (!belongs_to(draft, swept))
        draft++;
    struct field field = field_child(&draft->field, "sweep");
    return REFUSE(loader, &field,
                  "pool \"%s\" also uses %s, and a sweep would move or delete its keys; give each pool "
                  "servers of its own",
                  other->pool.name, swept->text);
}

static bool check_addresses(struct loader *loader, const struct draft *draft, const struct set *swept)
{
    for (const struct draft *layout = draft; layout; layout = layout->from)
        for (size_t i = 0; i < layout->members.count; i++) {
            const struct address *found = set_find(swept, &layout->members.addresses[i]);
            if (found && !belongs_to(draft, found))
                return refuse(loader, found, draft);
        }
    return true;
}

static bool check_discovered(struct loader *loader, const struct draft *draft)
{
    struct field field = field_child(&draft->field, "sweep");
    for (const struct draft *other = loader->drafts; other < loader->drafts + loader->draft_count; other++)
        if (other != draft && discover_is_same(draft->pool.discover, other->pool.discover))
            return REFUSE(loader, &field,
                          "pool \"%s\" also discovers %s, and a sweep would move or delete its keys; give "
                          "each pool servers of its own",
                          other->pool.name, draft->pool.discover->name);
    return true;
}

bool swept_servers_check(struct loader *loader)
{
    struct set swept = { .compare = members_compare_addresses };
    bool ok = true;
    for (size_t i = 0; ok && i < loader->draft_count; i++)
        ok = !loader->drafts[i].pool.sweep || (check_discovered(loader, &loader->drafts[i]) &&
                                               add_addresses(loader, &loader->drafts[i], &swept));
    for (size_t i = 0; ok && i < loader->draft_count; i++)
        ok = check_addresses(loader, &loader->drafts[i], &swept);
    set_clear(&swept);
    return ok;
}
