#include "config/copies.h"

#include "config/members.h"
#include "config/quantity.h"
#include "config/suggest.h"

bool read_copies(struct loader *loader, const struct field *field, const struct setting *setting,
                 void *target)
{
    struct pool_config *pool = target;
    pool->copies_are_all = is_keyword(field->value->text, "all");
    return pool->copies_are_all || read_count(loader, field, setting, &pool->copies) ||
           EXPECTED(loader, field, "a whole number from 1 to %d, or all", COPIES_MAX);
}

bool copies_count_all(struct loader *loader, struct draft *draft)
{
    struct pool_config *pool = &draft->pool;
    if (!pool->copies_are_all)
        return true;
    size_t count = pool->discover ? COPIES_MAX : draft->members.count;
    struct field copies = field_child(&draft->field, "copies");
    pool->copies = (unsigned)count;
    return count <= COPIES_MAX ||
           REFUSE(loader, &copies, "all is for pools of up to %d backends, and this has %zu; give a number",
                  COPIES_MAX, count);
}

bool copies_check(struct loader *loader, const struct draft *draft)
{
    const struct pool_config *pool = &draft->pool;
    struct field copies = field_child(&draft->field, "copies"),
                 failover = field_child(&draft->field, "failover");
    if (!pool->discover && pool->copies > draft->members.count)
        return REFUSE(loader, &copies, "%u copies need as many backends, and the pool has %zu%s",
                      pool->copies, draft->members.count, members_besides_drained(&draft->members));
    if (pool->copies > 1 && pool->failover != FAILOVER_NONE)
        return REFUSE(loader, &failover,
                      "cannot be combined with copies: a key's other copies already stand in for a backend "
                      "that is down");
    return true;
}

bool copies_check_previous(struct loader *loader, const struct draft *from)
{
    const struct pool_config *pool = &from->pool;
    struct field copies = field_child(&from->field, "copies");
    if (pool->copies > from->members.count)
        return REFUSE(loader, &copies, "%u copies need as many backends, and from has %zu%s%s", pool->copies,
                      from->members.count, members_besides_drained(&from->members),
                      copies.value ? "" : "; give from its own \"copies:\"");
    return pool->copies == 1 || pool->failover == FAILOVER_NONE ||
           REFUSE(loader, &copies,
                  "cannot be combined with the pool's failover; turn that on once the resize is done");
}
