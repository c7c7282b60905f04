#include "topology/leftovers.h"

#include "placement/compare.h"
#include "placement/hash.h"
#include "topology/route_changes.h"

enum { LOSS_KEYS_MAX = 21, SAMPLE_KEYS_MIN = 4096, SAMPLE_KEYS_PER_MEMBER = 256 };

/* The keys that one server lost in one reload, or a prefix that was routed away from one pool. */
struct loss {
    uint64_t loser; /* a backend's address_hash, or from pool_and_prefix */
    uint64_t layout_id;
    micros time;
    struct loss *same_loser;      /* the next, while leftovers_follow runs */
    uint32_t pool;                /* from name_hash */
    uint32_t keys[LOSS_KEYS_MAX]; /* some of them, by their numbers for compare_sample_key */
    char tag[3];
    uint8_t key_count;
    bool is_total; /* all keys went, so `keys` is not needed */
};

_Static_assert(sizeof(struct loss) * LOSSES_MAX <= 4 * MB,
               "the header and docs/resizing.md give this figure");

/* One pool's layouts before and after a reload. Either is NULL if no key had a place there. */
struct change {
    const struct layout *before, *after;
};

/* What leftovers_follow works with. */
struct reload {
    struct leftovers *leftovers;
    const struct generation *before, *after;
    struct keymap by_loser; /* of the earlier losses */
};

static uint32_t name_hash(const struct pool *pool)
{
    return (uint32_t)hash_murmur3(slice_of(pool->config->name));
}

static uint64_t pool_and_prefix(const struct pool *pool, struct slice prefix)
{
    return (uint64_t)name_hash(pool) << 32 | hash_murmur3(prefix);
}

static bool share_a_backend(const struct layout *one, const struct layout *other)
{
    for (size_t i = 0; i < one->count; i++) {
        if (layout_lists(other, one->backends[i]))
            return true;
    }
    return false;
}

/* For a pool of `own`, the one in `other` with its name, else itself under another name, else NULL. */
static const struct pool *counterpart(const struct pool *pool, const struct generation *own,
                                      const struct generation *other)
{
    const struct pool *same = generation_find_pool(other, pool->config->name);
    for (size_t i = 0; !same && i < other->config->pool_count; i++) {
        const struct pool *candidate = &other->pools[i];
        if (share_a_backend(pool->layout, candidate->layout) &&
            !generation_find_pool(own, candidate->config->name))
            same = candidate;
    }
    return same;
}

static bool has_owners(const struct pool *pool)
{
    return pool && pool->layout->count && pool->config->placement.kind != PLACEMENT_RANDOM;
}

/* Either pool may be NULL. */
static struct change change_between(const struct pool *before, const struct pool *after)
{
    return (struct change){ has_owners(before) ? pool_layout_left(before, after) : NULL,
                            has_owners(after) ? pool_final_layout(after) : NULL };
}

/* Whether `other` has that member's server too, perhaps under another name or address. */
static bool has_server(const struct layout *other, const struct layout *layout, size_t member,
                       const size_t *matches)
{
    struct backend *backend = layout->backends[member];
    if (other && matches[member] != NO_MEMBER &&
        backend_is_same_server(other->backends[matches[member]], backend))
        return true;
    return other && layout_lists(other, backend);
}

static bool is_over(const struct loss *loss)
{
    return !loss->is_total && loss->key_count == 0;
}

/* Takes the keys that the backend gets back out of the loss. Returns whether there were any. */
static bool take_returned_keys(struct loss *loss, const struct pool *pool, struct change change,
                               struct backend *backend, bool was_listed)
{
    if (loss->is_total) {
        /* If it has joined another pool, it may yet return to the one whose values it has. */
        loss->is_total = was_listed || loss->pool != name_hash(pool);
        return !was_listed;
    }
    size_t count = loss->key_count;
    loss->key_count = 0;
    for (size_t i = 0; i < count; i++) {
        char bytes[SAMPLE_KEY_SIZE];
        struct slice key = compare_sample_key(loss->keys[i], loss->tag, bytes);
        if (!layout_has_owner(change.after, key, backend) ||
            (change.before && layout_has_owner(change.before, key, backend)))
            loss->keys[loss->key_count++] = loss->keys[i];
    }
    return loss->key_count < count;
}

static bool add_return(struct leftovers *leftovers, struct key_return returned)
{
    size_t count = leftovers->return_count;
    if ((count & (count - 1)) == 0) {
        struct key_return *larger = realloc(leftovers->returns, MAX(2 * count, 1) * sizeof *larger);
        if (!larger)
            return false;
        leftovers->returns = larger;
    }
    leftovers->returns[leftovers->return_count++] = returned;
    return true;
}

static bool find_returns(struct leftovers *leftovers, const struct keymap *by_loser, const struct pool *pool,
                         struct change change)
{
    size_t *matches =
        change.before ? compare_match_members(change.after->placement, change.before->placement) : NULL;
    bool ok = matches || !change.before;
    for (size_t i = 0; ok && i < change.after->count; i++) {
        struct backend *backend = change.after->backends[i];
        uint64_t server = backend->address_hash;
        const struct keymap_entry *entry = keymap_find(by_loser, SLICE_OF_OBJECT(server));
        bool was_listed = entry && has_server(change.before, change.after, i, matches);
        for (struct loss *loss = entry ? entry->pointer : NULL; ok && loss; loss = loss->same_loser) {
            if (take_returned_keys(loss, pool, change, backend, was_listed))
                ok = add_return(leftovers,
                                (struct key_return){ pool, i, .lost_at = loss->time, loss->layout_id });
        }
    }
    free(matches);
    return ok;
}

static bool index_losses(struct leftovers *leftovers, struct keymap *by_loser)
{
    for (size_t i = 0; i < leftovers->loss_count; i++) {
        struct loss *loss = &leftovers->losses[i];
        struct keymap_entry *entry = keymap_add(by_loser, SLICE_OF_OBJECT(loss->loser));
        if (!entry)
            return false;
        loss->same_loser = entry->pointer;
        entry->pointer = loss;
    }
    return true;
}

static bool find_all_returns(const struct reload *reload)
{
    for (size_t i = 0; i < reload->after->config->pool_count; i++) {
        const struct pool *pool = &reload->after->pools[i];
        struct change change = change_between(counterpart(pool, reload->after, reload->before), pool);
        if (change.after && change.after != change.before &&
            !find_returns(reload->leftovers, &reload->by_loser, pool, change))
            return false;
    }
    return true;
}

/* `losses` has one for each member of the layout before. */
static void sample_lost_keys(struct loss *losses, struct change change)
{
    const char *tag = compare_sample_tag(change.before->placement, change.after->placement);
    size_t wanted = SAMPLE_KEYS_PER_MEMBER * MAX(change.before->count, change.after->count);
    size_t most = compare_copies_sample_size(layout_copied(change.before), layout_copied(change.after),
                                             COMPARE_SAMPLE_KEYS);
    for (uint32_t number = 0; number < MIN(MAX(wanted, SAMPLE_KEYS_MIN), most); number++) {
        char bytes[SAMPLE_KEY_SIZE];
        struct slice key = compare_sample_key(number, tag, bytes);
        size_t members[COPIES_MAX];
        size_t count = placement_owners(change.before->placement, key, members, change.before->copies);
        struct owners now = layout_owners(change.after, key);
        for (size_t i = 0; i < count; i++) {
            struct loss *loss = &losses[members[i]];
            if (loss->is_total || loss->key_count == LOSS_KEYS_MAX ||
                owners_include_server(&now, change.before->backends[members[i]]))
                continue;
            loss->keys[loss->key_count++] = number;
            memcpy(loss->tag, tag, strlen(tag) + 1);
        }
    }
}

/* Adds a loss for each member of the layout before. Those of members that lose nothing are over already. */
static bool add_losses(struct leftovers *leftovers, const struct pool *pool, struct change change)
{
    const struct layout *before = change.before;
    size_t *matches = change.after ? compare_match_members(before->placement, change.after->placement) : NULL;
    if (change.after && !matches)
        return false;
    struct loss *losses = leftovers->losses + leftovers->loss_count;
    for (size_t i = 0; i < before->count; i++)
        losses[i] = (struct loss){ before->backends[i]->address_hash, before->id, clock_now(),
                                   .pool = name_hash(pool),
                                   .is_total = !has_server(change.after, before, i, matches) };
    if (change.after)
        sample_lost_keys(losses, change);
    leftovers->loss_count += before->count;
    free(matches);
    return true;
}

static bool add_all_losses(const struct reload *reload)
{
    for (size_t i = 0; i < reload->before->config->pool_count; i++) {
        const struct pool *pool = &reload->before->pools[i];
        struct change change = change_between(pool, counterpart(pool, reload->before, reload->after));
        if (change.before && change.before != change.after && !add_losses(reload->leftovers, pool, change))
            return false;
    }
    return true;
}

/* A pool that comes or goes is left out, since its servers have losses of their own. */
static bool follow_route(const struct route_change *change, void *context)
{
    const struct reload *reload = context;
    struct leftovers *leftovers = reload->leftovers;
    if (generation_find_pool(reload->after, change->from->config->name))
        leftovers->losses[leftovers->loss_count++] =
            (struct loss){ pool_and_prefix(change->from, change->prefix), .time = clock_now(),
                           .is_total = true };
    uint64_t gainer = pool_and_prefix(change->to, change->prefix);
    const struct keymap_entry *entry = keymap_find(&reload->by_loser, SLICE_OF_OBJECT(gainer));
    if (!entry || is_over(entry->pointer))
        return true;
    const struct loss *latest = entry->pointer;
    for (struct loss *loss = entry->pointer; loss; loss = loss->same_loser)
        loss->is_total = false;
    return !generation_find_pool(reload->before, change->to->config->name) ||
           add_return(leftovers,
                      (struct key_return){ change->to, NO_MEMBER, change->prefix, latest->time, 0 });
}

static int compare_returns(const void *a, const void *b)
{
    const struct key_return *left = a, *right = b;
    if (left->pool != right->pool)
        return left->pool < right->pool ? -1 : 1;
    return (left->member > right->member) - (left->member < right->member);
}

/* Keeps the newest of the losses that are not over, in no more memory than they need. */
static bool forget_surplus(struct leftovers *leftovers)
{
    struct loss *all = leftovers->losses, *end = all + leftovers->loss_count, *first = end;
    for (size_t i = leftovers->loss_count; i-- > 0 && end - first < LOSSES_MAX;) {
        if (!is_over(&all[i]))
            *--first = all[i];
    }
    leftovers->loss_count = (size_t)(end - first);
    memmove(all, first, leftovers->loss_count * sizeof *all);
    struct loss *smaller = realloc(all, MAX(leftovers->loss_count, 1) * sizeof *all);
    if (smaller)
        leftovers->losses = smaller;
    return smaller;
}

static size_t count_members_and_routes(const struct generation *generation)
{
    size_t count = 0;
    for (size_t i = 0; i < generation->config->pool_count; i++)
        count += generation->pools[i].layout->count + pool_final_layout(&generation->pools[i])->count +
                 generation->pools[i].config->route_count;
    return count;
}

bool leftovers_follow(struct leftovers *next, const struct leftovers *known, const struct generation *before,
                      const struct generation *after)
{
    size_t most = known->loss_count + count_members_and_routes(before) + count_members_and_routes(after);
    *next = (struct leftovers){ .losses = malloc(MAX(most, 1) * sizeof *next->losses) };
    if (!next->losses)
        return false;
    for (; next->loss_count < known->loss_count; next->loss_count++)
        next->losses[next->loss_count] = known->losses[next->loss_count];
    struct reload reload = { next, before, after, { 0 } };
    keymap_init(&reload.by_loser);
    bool ok = index_losses(next, &reload.by_loser) && find_all_returns(&reload) && add_all_losses(&reload) &&
              route_changes_visit(before, after, follow_route, &reload);
    keymap_clear(&reload.by_loser);
    if (next->returns)
        qsort(next->returns, next->return_count, sizeof *next->returns, compare_returns);
    return ok && forget_surplus(next);
}

static bool is_swept(const struct keymap *swept, uint64_t layout_id, micros lost_at)
{
    const struct keymap_entry *entry = keymap_find(swept, SLICE_OF_OBJECT(layout_id));
    return entry && lost_at <= (micros)entry->number;
}

void leftovers_forget_swept(struct leftovers *leftovers, const struct keymap *swept)
{
    size_t losses = 0, returns = 0;
    for (size_t i = 0; i < leftovers->loss_count; i++) {
        if (!is_swept(swept, leftovers->losses[i].layout_id, leftovers->losses[i].time))
            leftovers->losses[losses++] = leftovers->losses[i];
    }
    for (size_t i = 0; i < leftovers->return_count; i++) {
        if (!is_swept(swept, leftovers->returns[i].layout_id, leftovers->returns[i].lost_at))
            leftovers->returns[returns++] = leftovers->returns[i];
    }
    leftovers->loss_count = losses;
    leftovers->return_count = returns;
}

void leftovers_forget_returns(struct leftovers *leftovers)
{
    free(leftovers->returns);
    leftovers->returns = NULL;
    leftovers->return_count = 0;
}

void leftovers_destroy(struct leftovers *leftovers)
{
    leftovers_forget_returns(leftovers);
    free(leftovers->losses);
    *leftovers = (struct leftovers){ 0 };
}
