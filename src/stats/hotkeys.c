/*
 * A sample stands for the keys that were skipped around it. The gaps are random, so that no period in the
 * traffic can hide a key, and they widen with the traffic, so that a quiet proxy counts every key and a busy
 * one spends next to nothing.
 *
 * A key's hash picks a group of slots. A sample adds to its key's credit if the key is there, and otherwise
 * lowers the least credit of the group, until that slot can be taken. So a key keeps its slot for as long as
 * it is busier than its group's keys without one, which together are a small part of the traffic.
 */
#include "stats/hotkeys.h"

#include "base/keymap.h"
#include "base/random_gap.h"
#include "placement/hash.h"

enum {
    GROUPS = 64,
    GROUP_SIZE = 4,
    PERIODS = 12, /* in a minute; the last is the one under way */
    KEY_WORDS = (KEY_MAX + sizeof(uint64_t) - 1) / sizeof(uint64_t),
    SAMPLES_PER_STEP = 128, /* in a period, before the mean gap grows by a quarter */
    MEAN_GAP_MAX = 512,
    SIGNIFICANT_SAMPLES = 8,
};

#define PERIOD (MINUTE / PERIODS)

/*
 * Another thread may read a slot while it is given to another key. The key that it copies then fails to match
 * the hash.
 */
struct slot {
    counter hash;
    uint64_t credit;
    counter samples;
    counter uses[PERIODS]; /* by period, in rotation */
    counter key_size;
    counter key[KEY_WORDS];
};

struct hot_sketch {
    counter period; /* of the latest sample */
    counter began;
    uint64_t random;
    unsigned mean_gap, samples;
    struct slot slots[GROUPS * GROUP_SIZE];
};

static void set(counter *place, uint64_t value)
{
    atomic_store_explicit(place, value, memory_order_relaxed);
}

/* A slot's uses in the periods from `first` to `last`. */
static uint64_t uses_between(const struct slot *slot, uint64_t first, uint64_t last)
{
    uint64_t uses = 0;
    for (uint64_t period = first; period <= last; period++)
        uses += counter_read(&slot->uses[period % PERIODS]);
    return uses;
}

/* The clock may start at 0, and the numbers of the last minute's periods must not go below it. */
static uint64_t period_at(micros time)
{
    return (uint64_t)(time / PERIOD) + PERIODS;
}

static uint64_t oldest_period(uint64_t newest)
{
    return newest - (PERIODS - 1);
}

static void begin_period(struct hot_sketch *sketch, micros now)
{
    uint64_t period = period_at(now), first_new = MAX(sketch->period + 1, oldest_period(period));
    for (struct slot *slot = sketch->slots; slot < sketch->slots + COUNT_OF(sketch->slots); slot++) {
        for (uint64_t i = first_new; i <= period; i++)
            set(&slot->uses[i % PERIODS], 0);
        slot->credit = MIN(slot->credit, uses_between(slot, oldest_period(period), period));
    }
    if (sketch->period < oldest_period(period))
        sketch->began = (uint64_t)now;
    sketch->period = period;
    sketch->mean_gap = 1;
    sketch->samples = 0;
}

static void reassign(struct slot *slot, struct slice key, uint64_t hash)
{
    for (size_t i = 0; i < PERIODS; i++)
        set(&slot->uses[i], 0);
    for (size_t at = 0; at < key.size; at += sizeof(uint64_t)) {
        uint64_t word = 0;
        memcpy(&word, key.data + at, MIN(sizeof word, key.size - at));
        set(&slot->key[at / sizeof word], word);
    }
    set(&slot->key_size, key.size);
    set(&slot->hash, hash);
    set(&slot->samples, 0);
    slot->credit = 0;
}

/* Returns NULL if the key has no slot, and has not won one. */
static struct slot *find_slot(struct hot_sketch *sketch, struct slice key, unsigned weight)
{
    uint64_t hash = hash_murmur3(key);
    struct slot *group = &sketch->slots[hash % GROUPS * GROUP_SIZE], *weakest = group;
    for (struct slot *slot = group; slot < group + GROUP_SIZE; slot++) {
        if (counter_read(&slot->hash) == hash && counter_read(&slot->key_size) == key.size)
            return slot;
        if (slot->credit < weakest->credit)
            weakest = slot;
    }
    if (weakest->credit > weight) {
        weakest->credit -= weight;
        return NULL;
    }
    reassign(weakest, key, hash);
    return weakest;
}

static unsigned draw_keys_to_skip(struct hot_sketch *sketch)
{
    if (++sketch->samples % SAMPLES_PER_STEP == 0)
        sketch->mean_gap = MIN(sketch->mean_gap + 1 + sketch->mean_gap / 4, (unsigned)MEAN_GAP_MAX);
    return random_gap(&sketch->random, sketch->mean_gap);
}

/* Not inlined, so that it stays off the path of the keys that are skipped, and shows in a profile. */
__attribute__((noinline)) void hot_sampler_add(struct hot_sampler *sampler, struct slice key, micros now)
{
    struct hot_sketch *sketch = sampler->sketch;
    if (!sketch) {
        sampler->keys_to_skip = MEAN_GAP_MAX;
        if (!(sketch = calloc(1, sizeof *sketch)))
            return;
        sketch->random = (uint64_t)now;
        sampler->sketch = sketch;
    }
    if (period_at(now) > counter_read(&sketch->period))
        begin_period(sketch, now);
    struct slot *slot = find_slot(sketch, key, sketch->mean_gap);
    if (slot) {
        slot->credit += sketch->mean_gap;
        counter_add(&slot->samples, 1);
        counter_add(&slot->uses[period_at(now) % PERIODS], sketch->mean_gap);
    }
    sampler->keys_to_skip = draw_keys_to_skip(sketch);
}

void hot_sampler_destroy(struct hot_sampler *sampler)
{
    free(sampler->sketch);
}

/*
 * Among many cold keys some are sampled a few times by chance, and would pass for hundreds of uses. Where
 * each sample stood only for itself, a second one is enough.
 */
static bool is_significant(uint64_t samples, uint64_t uses)
{
    return uses && samples >= (uses <= samples ? 2 : SIGNIFICANT_SAMPLES);
}

/* Adds a slot's uses to its key's total. */
static bool tally_slot(struct keymap *totals, const struct slot *slot, uint64_t uses)
{
    uint64_t words[KEY_WORDS];
    for (size_t i = 0; i < KEY_WORDS; i++)
        words[i] = counter_read(&slot->key[i]);
    struct slice key = { (const char *)words, counter_read(&slot->key_size) };
    if (!is_significant(counter_read(&slot->samples), uses) || hash_murmur3(key) != counter_read(&slot->hash))
        return true;
    struct keymap_entry *total = keymap_add(totals, key);
    if (total)
        total->number += uses;
    return total;
}

static bool tally_sketch(struct keymap *totals, const struct hot_sketch *sketch, uint64_t first)
{
    uint64_t last = MIN(sketch->period, first + PERIODS - 1);
    for (const struct slot *slot = sketch->slots; slot < sketch->slots + COUNT_OF(sketch->slots); slot++) {
        if (!tally_slot(totals, slot, uses_between(slot, first, last)))
            return false;
    }
    return true;
}

static void take_busiest(struct keymap *totals, micros span, struct hot_key *key)
{
    struct keymap_entry *entry, *busiest = TAILQ_FIRST(&totals->entries);
    TAILQ_FOREACH(entry, &totals->entries, order) {
        if (entry->number > busiest->number)
            busiest = entry;
    }
    key->per_second = (busiest->number * SECOND + (uint64_t)span - 1) / (uint64_t)span;
    key->size = busiest->key.size;
    memcpy(key->bytes, busiest->key.data, key->size);
    keymap_remove(totals, busiest);
}

bool hot_keys_list(const struct hot_sampler *samplers, size_t sampler_count, micros now,
                   struct hot_key keys[HOT_KEYS_LISTED], size_t *count)
{
    uint64_t first = oldest_period(period_at(now));
    micros began = now;
    bool is_whole = true;
    struct keymap totals;
    keymap_init(&totals);
    for (size_t i = 0; i < sampler_count && is_whole; i++) {
        const struct hot_sketch *sketch = samplers[i].sketch;
        if (sketch && sketch->period >= first) {
            began = MIN(began, (micros)sketch->began);
            is_whole = tally_sketch(&totals, sketch, first);
        }
    }
    /* Rates are over the periods counted, or since the traffic began if that was later. */
    micros span = MAX(MIN(now - began, (PERIODS - 1) * PERIOD + now % PERIOD), SECOND);
    for (*count = 0; *count < HOT_KEYS_LISTED && totals.count; ++*count)
        take_busiest(&totals, span, &keys[*count]);
    keymap_clear(&totals);
    return is_whole;
}
