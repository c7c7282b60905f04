#include "topology/failover_keys.h"

#include "topology/pool.h"

void loans_init(struct loans *loans)
{
    pthread_mutex_init(&loans->lock, NULL);
    keymap_init(&loans->holders);
}

static void forget(struct loans *loans, struct keymap_entry *loan)
{
    backend_release(loan->pointer);
    keymap_remove(&loans->holders, loan);
}

static void recall(struct loans *loans, struct keymap_entry *loan)
{
    journal_add(loan->pointer, loan->key);
    forget(loans, loan);
}

void loans_destroy(struct loans *loans)
{
    while (loans->holders.count)
        recall(loans, TAILQ_FIRST(&loans->holders.entries));
    pthread_mutex_destroy(&loans->lock);
}

static void review(const struct pool *pool, struct keymap_entry *loan)
{
    if (layout_owner(pool->layout, loan->key) == loan->pointer)
        forget(&pool->state->loans, loan); /* a reload has made it the owner */
    else if (pool_find_server(pool, loan->key, SKIP_QUIETLY) != loan->pointer)
        recall(&pool->state->loans, loan);
}

/* Returns NULL if there is no room. */
static struct keymap_entry *record(const struct pool *pool, struct slice key, struct backend *stand_in)
{
    struct keymap *holders = &pool->state->loans.holders;
    bool has_room = holders->count < pool->config->journal_limit * pool->layout->count;
    struct keymap_entry *loan = has_room ? keymap_add(holders, key) : keymap_find(holders, key);
    if (!loan || loan->pointer == stand_in)
        return loan;
    if (loan->pointer) {
        journal_add(loan->pointer, key);
        backend_release(loan->pointer);
    }
    loan->pointer = backend_hold(stand_in);
    return loan;
}

void loans_add(const struct pool *pool, struct slice key, struct backend *stand_in)
{
    struct loans *loans = &pool->state->loans;
    pthread_mutex_lock(&loans->lock);
    struct keymap_entry *loan = record(pool, key, stand_in);
    if (loan)
        review(pool, loan); /* the owner may have come up, and been reviewed, while the write was under way */
    else
        journal_add(stand_in, key); /* a copy that could not be recalled later must not be served now */
    pthread_mutex_unlock(&loans->lock);
}

void loans_review(const struct pool *pool)
{
    struct loans *loans = &pool->state->loans;
    pthread_mutex_lock(&loans->lock);
    for (struct keymap_entry *next, *loan = TAILQ_FIRST(&loans->holders.entries); loan; loan = next) {
        next = TAILQ_NEXT(loan, order);
        review(pool, loan);
    }
    pthread_mutex_unlock(&loans->lock);
}
