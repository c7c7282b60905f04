#include "route/key_lock.h"

#include "base/keymap.h"
#include "base/macros.h"
#include "route/stripe_hash.h"

/* All who hold or await one key's turn. It exists only while there are any. */
struct turn_line {
    struct stripe *stripe;
    struct keymap_entry *entry;
    size_t holders;
    bool is_exclusive;
    const void *note;
    STAILQ_HEAD(, turn) waiting;
};

static struct stripe {
    pthread_mutex_t lock;
    struct keymap lines;
} OWN_CACHE_LINE stripes[512];

static pthread_once_t stripes_once = PTHREAD_ONCE_INIT;

static void init_stripes(void)
{
    for (size_t i = 0; i < COUNT_OF(stripes); i++) {
        pthread_mutex_init(&stripes[i].lock, NULL);
        keymap_init(&stripes[i].lines);
    }
}

static struct turn_line *find_line(struct stripe *stripe, struct slice name)
{
    struct keymap_entry *entry = keymap_add(&stripe->lines, name);
    if (!entry || entry->pointer)
        return entry ? entry->pointer : NULL;
    struct turn_line *line = entry->pointer = malloc(sizeof *line);
    if (!line) {
        keymap_remove(&stripe->lines, entry);
        return NULL;
    }
    *line = (struct turn_line){ stripe, entry, .waiting = STAILQ_HEAD_INITIALIZER(line->waiting) };
    return line;
}

static void grant_what_can_be(struct turn_line *line)
{
    for (struct turn *turn; (turn = STAILQ_FIRST(&line->waiting));) {
        if (line->holders && (line->is_exclusive || turn->is_exclusive))
            return;
        STAILQ_REMOVE_HEAD(&line->waiting, waiting);
        line->holders++;
        line->is_exclusive = turn->is_exclusive;
        turn->note = line->note;
        loop_post(turn->loop, &turn->granted);
    }
}

bool turn_ask(struct turn *turn, enum turn_purpose purpose, struct slice key)
{
    char bytes[1 + UINT8_MAX];
    bytes[0] = (char)purpose;
    memcpy(bytes + 1, key.data, key.size);
    struct slice name = { bytes, 1 + key.size };

    pthread_once(&stripes_once, init_stripes);
    struct stripe *stripe = &stripes[spread(name) % COUNT_OF(stripes)];
    pthread_mutex_lock(&stripe->lock);
    struct turn_line *line = turn->line = find_line(stripe, name);
    if (line) {
        STAILQ_INSERT_TAIL(&line->waiting, turn, waiting);
        grant_what_can_be(line);
    }
    pthread_mutex_unlock(&stripe->lock);
    return line;
}

void turn_end(struct turn *turn, const void *note)
{
    struct turn_line *line = turn->line;
    struct stripe *stripe = line->stripe;
    pthread_mutex_lock(&stripe->lock);
    line->holders--;
    line->note = note;
    grant_what_can_be(line);
    if (line->holders == 0) {
        keymap_remove(&stripe->lines, line->entry);
        free(line);
    }
    pthread_mutex_unlock(&stripe->lock);
}
