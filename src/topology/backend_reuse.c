#include "topology/backend_reuse.h"

struct candidate {
    struct backend *backend; /* NULL once claimed */
    const char *name;
    const char *pool; /* NULL if the pool is gone */
    struct candidate *at_same_address;
};

static bool add_candidate(struct backend_reuse *reuse, struct candidate *candidate)
{
    char key[ADDRESS_TEXT_MAX];
    struct keymap_entry *entry =
        keymap_add(&reuse->by_address, address_key(&candidate->backend->address, key));
    if (!entry)
        return false;
    candidate->at_same_address = entry->pointer;
    entry->pointer = candidate;
    return true;
}

bool backend_reuse_init(struct backend_reuse *reuse, const struct generation *previous,
                        const struct config *next)
{
    size_t pool_count = previous ? previous->config->pool_count : 0, count = 0;
    for (size_t i = 0; i < pool_count; i++)
        count += previous->pools[i].backend_count;
    keymap_init(&reuse->by_address);
    struct candidate *candidate = reuse->candidates = calloc(count + 1, sizeof *candidate);
    for (size_t i = 0; candidate && i < pool_count; i++) {
        const struct pool *pool = &previous->pools[i];
        const char *pool_name =
            config_find_pool(next, pool->config->name) == NO_POOL ? NULL : pool->config->name;
        for (size_t j = 0; j < pool->backend_count; j++) {
            *candidate =
                (struct candidate){ pool->backends[j].backend, pool->backends[j].name, pool_name, NULL };
            if (!add_candidate(reuse, candidate++))
                return false;
        }
    }
    return candidate;
}

bool backend_reuse_init_from_layout(struct backend_reuse *reuse, const struct layout *layout,
                                    const char *pool)
{
    keymap_init(&reuse->by_address);
    reuse->candidates = calloc(layout->count, sizeof *reuse->candidates);
    for (size_t i = 0; reuse->candidates && i < layout->count; i++) {
        reuse->candidates[i] = (struct candidate){ layout->backends[i],
                                                   placement_member(layout->placement, i)->name, pool, NULL };
        if (!add_candidate(reuse, &reuse->candidates[i]))
            return false;
    }
    return reuse->candidates;
}

void backend_reuse_destroy(struct backend_reuse *reuse)
{
    keymap_clear(&reuse->by_address);
    free(reuse->candidates);
}

/* 0 if it may not be claimed. */
static int rank(const struct candidate *candidate, const char *pool, const char *name)
{
    if (!candidate->backend || (candidate->pool && strcmp(candidate->pool, pool) != 0))
        return 0;
    return (candidate->pool ? 3 : 1) + (strcmp(candidate->name, name) == 0);
}

struct backend *backend_reuse_claim(struct backend_reuse *reuse, const struct address *address,
                                    const char *pool, const char *name)
{
    char key[ADDRESS_TEXT_MAX];
    const struct keymap_entry *entry = keymap_find(&reuse->by_address, address_key(address, key));
    struct candidate *best = NULL;
    int best_rank = 0;
    for (struct candidate *candidate = entry ? entry->pointer : NULL; candidate;
         candidate = candidate->at_same_address) {
        int its_rank = rank(candidate, pool, name);
        if (its_rank > best_rank) {
            best = candidate;
            best_rank = its_rank;
        }
    }
    if (!best)
        return NULL;
    struct backend *backend = best->backend;
    best->backend = NULL;
    return backend;
}
