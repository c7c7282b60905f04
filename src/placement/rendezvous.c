/*
 * A lookup needs one murmur3 for each member, so the hash is taken apart here to share most of the work.
 * It scrambles each word of four bytes by itself, and then folds it into a state:
 *
 *     [ cach ][ e1:1 ][ 1211 ][ -use ][ r:12 ][ 3    ]
 *      the name's words        both    the key's words
 *
 * The name's words are folded when the placement is built. The key's are scrambled once a lookup for each
 * of the four offsets at which it can start. What is left for each member is done in vectors.
 */
#include "placement/rendezvous.h"

#include <endian.h>
#include <stdlib.h>

#include "base/utf8.h"

enum { LANES = 8, BATCHES_AT_ONCE = 16 };

/* These are macros because they serve numbers and vectors alike. */
#define ROTATE(value, bits) ((value) << (bits) | (value) >> (32 - (bits)))
#define SCRAMBLE_START(word) ((word)*0xcc9e2d51U)
#define SCRAMBLE_END(started) (ROTATE(started, 15) * 0x1b873593U)
#define NEXT_WORD(state) (ROTATE(state, 13) * 5 + 0xe6546b64U)

typedef uint32_t lanes __attribute__((vector_size(LANES * sizeof(uint32_t)), aligned(sizeof(uint32_t))));

/* murmur3, stopped after "{name}-". */
struct partial_hash {
    uint32_t state;
    uint32_t rest; /* the bytes of the unfinished word */
    uint32_t size;
    uint16_t member;
};

/* The partial hashes of several members. Spare lanes repeat the last. */
struct rendezvous_batch {
    lanes states;
    lanes rests; /* after SCRAMBLE_START, which is a product, so the key's part of the word can be added */
    lanes sizes;
    uint16_t members[LANES];
};

/* pymemcache hashes the low byte of each character. A byte outside well-formed UTF-8 stands for itself. */
static uint8_t next_character(struct slice *text)
{
    uint32_t code_point = 0;
    uint8_t byte = (uint8_t)text->data[0];
    size_t size = byte < 0x80 ? 0 : utf8_decode(*text, &code_point);
    *text = slice_after(*text, size ? size : 1);
    return size ? (uint8_t)code_point : byte;
}

static void add_byte(struct partial_hash *hash, uint8_t byte)
{
    hash->rest |= (uint32_t)byte << 8 * (hash->size % MURMUR3_WORD);
    if (++hash->size % MURMUR3_WORD)
        return;
    hash->state = NEXT_WORD(hash->state ^ SCRAMBLE_END(SCRAMBLE_START(hash->rest)));
    hash->rest = 0;
}

static struct partial_hash hash_name(const struct scheme *scheme, size_t member)
{
    struct partial_hash hash = { .member = (uint16_t)member };
    for (struct slice name = slice_of(scheme->members[member].name); name.size;)
        add_byte(&hash, next_character(&name));
    add_byte(&hash, '-');
    return hash;
}

static bool wins_tie(const struct scheme *scheme, size_t member, size_t other)
{
    return strcmp(scheme->members[member].name, scheme->members[other].name) > 0;
}

/* Members that compare equal have the same score for every key. */
static int compare_hashes(const void *a, const void *b)
{
    const struct partial_hash *left = a, *right = b;
    return memcmp((uint32_t[]){ left->size % MURMUR3_WORD, left->size, left->state, left->rest },
                  (uint32_t[]){ right->size % MURMUR3_WORD, right->size, right->state, right->rest },
                  4 * sizeof(uint32_t));
}

/* Shares are even, except that of members that always tie, only the winner has one. */
static void set_shares(const struct partial_hash *sorted, const struct scheme *scheme, double *shares)
{
    size_t winners = 0;
    for (size_t start = 0, end; start < scheme->count; start = end, winners++) {
        size_t winner = sorted[start].member;
        for (end = start + 1; end < scheme->count && compare_hashes(&sorted[start], &sorted[end]) == 0; end++)
            winner = wins_tie(scheme, sorted[end].member, winner) ? sorted[end].member : winner;
        shares[winner] = 1;
    }
    for (size_t member = 0; member < scheme->count; member++)
        shares[member] /= (double)winners;
}

static void fill_batches(struct rendezvous *rendezvous, const struct partial_hash *sorted, size_t count)
{
    struct rendezvous_batch *batch = rendezvous->batches;
    for (size_t offset = 0, next = 0; offset < MURMUR3_WORD; offset++) {
        size_t end = next;
        while (end < count && sorted[end].size % MURMUR3_WORD == offset)
            end++;
        for (; next < end; next = MIN(next + LANES, end), batch++)
            for (size_t lane = 0; lane < LANES; lane++) {
                const struct partial_hash *hash = &sorted[MIN(next + lane, end - 1)];
                batch->states[lane] = hash->state;
                batch->rests[lane] = SCRAMBLE_START(hash->rest);
                batch->sizes[lane] = hash->size;
                batch->members[lane] = hash->member;
            }
        rendezvous->ends[offset] = (size_t)(batch - rendezvous->batches);
    }
}

size_t rendezvous_bytes(size_t count)
{
    return (count / LANES + MURMUR3_WORD) * sizeof(struct rendezvous_batch);
}

bool rendezvous_build(struct rendezvous *rendezvous, const struct scheme *scheme, double *shares)
{
    struct partial_hash *hashes = calloc(scheme->count, sizeof *hashes);
    rendezvous->batches = hashes ? malloc(rendezvous_bytes(scheme->count)) : NULL;
    if (rendezvous->batches) {
        for (size_t member = 0; member < scheme->count; member++)
            hashes[member] = hash_name(scheme, member);
        qsort(hashes, scheme->count, sizeof *hashes, compare_hashes);
        fill_batches(rendezvous, hashes, scheme->count);
        set_shares(hashes, scheme, shares);
    }
    free(hashes);
    return rendezvous->batches != NULL;
}

void rendezvous_free(struct rendezvous *rendezvous)
{
    free(rendezvous->batches);
}

struct search {
    const struct scheme *scheme;
    bool (*accept)(size_t member, const void *context);
    const void *context;
    size_t best;
    uint32_t best_score;

    uint32_t key_size;
    size_t last_word;                                             /* the unfinished one, which may be empty */
    uint32_t words[PLACEMENT_KEY_MAX / MURMUR3_WORD + 2];         /* scrambled, but the first only started */
    uint8_t key[MURMUR3_WORD + PLACEMENT_KEY_MAX + MURMUR3_WORD]; /* with a word of zeros at each end */
};

static void read_key(struct search *search, struct slice key)
{
    uint8_t *start = search->key + MURMUR3_WORD, *end = start;
    for (key.size = MIN(key.size, PLACEMENT_KEY_MAX); key.size;)
        *end++ = next_character(&key);
    memset(search->key, 0, MURMUR3_WORD);
    memset(end, 0, MURMUR3_WORD);
    search->key_size = (uint32_t)(end - start);
}

static void scramble_key(struct search *search, size_t offset)
{
    search->last_word = (offset + search->key_size) / MURMUR3_WORD;
    for (size_t i = 0; i <= search->last_word; i++) {
        uint32_t word;
        memcpy(&word, &search->key[(i + 1) * MURMUR3_WORD - offset], sizeof word);
        word = SCRAMBLE_START(le32toh(word));
        search->words[i] = i ? SCRAMBLE_END(word) : word;
    }
}

/* The scores of up to BATCHES_AT_ONCE batches. */
struct scores {
    const struct rendezvous_batch *batches;
    size_t count;
    uint32_t highest;
    uint32_t at[BATCHES_AT_ONCE][LANES];
};

/* Always inlined, so that each caller compiles it for its own instruction set. */
__attribute__((always_inline)) static inline void score_inline(const struct search *search,
                                                               struct scores *scores)
{
    uint32_t highest[LANES] = { 0 };
    for (size_t i = 0; i < scores->count; i++) {
        const struct rendezvous_batch *batch = &scores->batches[i];
        lanes hash = batch->states ^ SCRAMBLE_END(batch->rests + search->words[0]);
        for (size_t word = 1; word <= search->last_word; word++)
            hash = NEXT_WORD(hash) ^ search->words[word];
        hash ^= batch->sizes + search->key_size;
        hash = (hash ^ hash >> 16) * 0x85ebca6bU;
        hash = (hash ^ hash >> 13) * 0xc2b2ae35U;
        hash ^= hash >> 16;
        memcpy(scores->at[i], &hash, sizeof hash);
        for (size_t lane = 0; lane < LANES; lane++)
            highest[lane] = MAX(highest[lane], scores->at[i][lane]);
    }
    scores->highest = 0;
    for (size_t lane = 0; lane < LANES; lane++)
        scores->highest = MAX(scores->highest, highest[lane]);
}

#ifdef __x86_64__
/* x86-64's baseline cannot multiply vectors of 32-bit numbers. */
__attribute__((target("avx2"))) static void score_with_avx2(const struct search *search,
                                                            struct scores *scores)
{
    score_inline(search, scores);
}
#endif

static void score(const struct search *search, struct scores *scores)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) {
        score_with_avx2(search, scores);
        return;
    }
#endif
    score_inline(search, scores);
}

static void consider(struct search *search, size_t member, uint32_t score)
{
    bool is_better = score > search->best_score || search->best == NO_MEMBER ||
                     (score == search->best_score && member != search->best &&
                      wins_tie(search->scheme, member, search->best));
    if (is_better && (!search->accept || search->accept(member, search->context))) {
        search->best = member;
        search->best_score = score;
    }
}

static void consider_from(struct search *search, const struct scores *scores, uint32_t least)
{
    for (size_t i = 0; i < scores->count; i++) {
        unsigned candidates = 0;
        for (size_t lane = 0; lane < LANES; lane++)
            candidates += scores->at[i][lane] >= least;
        for (size_t lane = 0; candidates && lane < LANES; lane++)
            if (scores->at[i][lane] >= least)
                consider(search, scores->batches[i].members[lane], scores->at[i][lane]);
        least = MAX(least, search->best_score);
    }
}

/* Tries the highest score first. It is seldom refused, and then no other needs a look. */
static void search_batches(struct search *search, const struct rendezvous_batch *batches, size_t count)
{
    struct scores scores;
    for (size_t done = 0; done < count; done += scores.count) {
        scores.batches = batches + done;
        scores.count = MIN(count - done, BATCHES_AT_ONCE);
        score(search, &scores);
        if (scores.highest >= search->best_score)
            consider_from(search, &scores, scores.highest);
        if (scores.highest > search->best_score)
            consider_from(search, &scores, search->best_score);
    }
}

size_t rendezvous_first(const struct rendezvous *rendezvous, const struct scheme *scheme, struct slice key,
                        bool (*accept)(size_t member, const void *context), const void *context)
{
    struct search search; /* not zeroed, which would cost more than the lookup */
    search.scheme = scheme;
    search.accept = accept;
    search.context = context;
    search.best = NO_MEMBER;
    search.best_score = 0;
    read_key(&search, key);
    for (size_t offset = 0, start = 0; offset < MURMUR3_WORD; start = rendezvous->ends[offset++]) {
        if (start == rendezvous->ends[offset])
            continue;
        scramble_key(&search, offset);
        search_batches(&search, rendezvous->batches + start, rendezvous->ends[offset] - start);
    }
    return search.best;
}
