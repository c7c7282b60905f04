#include "config/coordination.h"

#include "base/set.h"
#include "config/members.h"

/* One layout's members, by name and by address. */
struct directory {
    const struct member_list *members;
    struct set names;
    struct set addresses;
};

static bool has_two_addresses(const struct member_list *members)
{
    for (size_t i = 1; i < members->count; i++)
        if (!address_equals(&members->addresses[0], &members->addresses[i]))
            return true;
    return false;
}

static const char *drained_remark(const struct draft *draft)
{
    return draft->members.drained_count ? "; a drained one does not count" : "";
}

static bool check_witnesses(struct loader *loader, const struct draft *draft)
{
    static const char REASON[] =
        "needs backends at two addresses or more, since one keeps the hints for another";
    struct field field = field_child(&draft->field, "coordinate");
    if (!draft->pool.discover && !has_two_addresses(&draft->members))
        return REFUSE(loader, &field, "%s%s", REASON, drained_remark(draft));
    return !draft->from || has_two_addresses(&draft->from->members) ||
           REFUSE(loader, &draft->from->backends, "coordinate %s%s", REASON, drained_remark(draft->from));
}

static bool check_failover_pool(struct loader *loader, const struct draft *draft)
{
    if (draft->pool.failover != FAILOVER_POOL)
        return true;
    const struct pool_config *target = &loader->drafts[draft->pool.failover_pool].pool;
    struct field field = field_child(&draft->field, "failover");
    return target->coordinate ||
           REFUSE(
               loader, &field,
               "pool \"%s\" needs \"coordinate: true\" too, or other proxies could serve an old value that "
               "it holds as a stand-in",
               target->name);
}

static bool fill_directory(struct directory *directory)
{
    const struct member_list *members = directory->members;
    for (size_t i = 0; i < members->count; i++)
        if (!set_add(&directory->names, &members->at[i]) ||
            !set_add(&directory->addresses, &members->addresses[i]))
            return false;
    return true;
}

static bool check_member(struct loader *loader, const struct draft *draft, size_t index,
                         const struct directory *other)
{
    const struct member *member = &draft->members.at[index], *namesake = set_find(&other->names, member);
    const struct address *address = &draft->members.addresses[index];
    const struct field *field = &draft->member_fields[index];
    if (namesake) {
        const struct address *its = &other->members->addresses[namesake - other->members->at];
        return address_equals(address, its) ||
               REFUSE(loader, field,
                      "\"%s\" is at %s here and at %s on the other side of the resize; hints go by name, so "
                      "with coordinate a server that replaces another needs a new name",
                      member->name, address->text, its->text);
    }
    const struct address *same = set_find(&other->addresses, address);
    return !same ||
           REFUSE(loader, field,
                  "%s is named \"%s\" here and \"%s\" on the other side of the resize; hints go by "
                  "name, so with coordinate a server must keep its name",
                  address->text, member->name, other->members->at[same - other->members->addresses].name);
}

static bool check_against(struct loader *loader, const struct draft *draft, const struct draft *other)
{
    struct directory directory = { .members = &other->members,
                                   .names.compare = members_compare_names,
                                   .addresses.compare = members_compare_addresses };
    bool ok = fill_directory(&directory) || OUT_OF_MEMORY(loader);
    for (size_t i = 0; ok && i < draft->members.count; i++)
        ok = check_member(loader, draft, i, &directory);
    set_clear(&directory.names);
    set_clear(&directory.addresses);
    return ok;
}

static bool check_names(struct loader *loader, const struct draft *draft)
{
    return !draft->from ||
           (check_against(loader, draft, draft->from) && check_against(loader, draft->from, draft));
}

bool coordination_check(struct loader *loader, const struct draft *draft)
{
    return !draft->pool.coordinate || (check_witnesses(loader, draft) && check_failover_pool(loader, draft) &&
                                       check_names(loader, draft));
}
