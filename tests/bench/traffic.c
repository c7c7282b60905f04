#include "traffic.h"

#include <ctype.h>
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/macros.h"

/* In expected replies, stands for a CAS token. */
#define ANY_NUMBER '\1'

/* Added to a key, makes one that was never stored. */
#define ABSENT "?"

struct draft {
    const struct mix *mix;
    FILE *requests, *replies;
    char *request_bytes, *reply_bytes;
    size_t request_size, reply_size;
};

static void draft_open(struct draft *draft, const struct mix *mix)
{
    draft->mix = mix;
    draft->requests = open_memstream(&draft->request_bytes, &draft->request_size);
    draft->replies = open_memstream(&draft->reply_bytes, &draft->reply_size);
    if (!draft->requests || !draft->replies)
        errx(EXIT_FAILURE, "out of memory");
}

static struct batch draft_close(struct draft *draft)
{
    if (ferror(draft->requests) || ferror(draft->replies) || fclose(draft->requests) ||
        fclose(draft->replies))
        errx(EXIT_FAILURE, "out of memory");
    return (struct batch){
        .requests = { draft->request_bytes, draft->request_size },
        .replies = { draft->reply_bytes, draft->reply_size },
    };
}

static int random_below(int limit)
{
    static unsigned short state[3] = { 1, 2, 3 };
    return (int)(nrand48(state) % limit);
}

static bool chance(int percent)
{
    return random_below(100) < percent;
}

static const char *random_key(const struct mix *mix)
{
    return mix->keys[random_below(mix->key_count)];
}

/* A value is its key over and over, so that another key's value never passes for it. */
static void put_value(FILE *out, const char *key, int size)
{
    size_t length = strlen(key);
    for (size_t done = 0; done < (size_t)size; done += length)
        fwrite_unlocked(key, 1, MIN(length, (size_t)size - done), out);
    fputs("\r\n", out);
}

static void add_set(struct draft *draft, const char *key)
{
    fprintf(draft->requests, "set %s 0 0 %d\r\n", key, draft->mix->value_bytes);
    put_value(draft->requests, key, draft->mix->value_bytes);
    fputs("STORED\r\n", draft->replies);
}

static void expect_item(struct draft *draft, const char *key)
{
    fprintf(draft->replies, "VALUE %s 0 %d", key, draft->mix->value_bytes);
    if (draft->mix->read == READ_GETS)
        fprintf(draft->replies, " %c", ANY_NUMBER);
    fputs("\r\n", draft->replies);
    put_value(draft->replies, key, draft->mix->value_bytes);
}

static void add_get(struct draft *draft)
{
    fputs(draft->mix->read == READ_GETS ? "gets" : "get", draft->requests);
    for (int i = 0; i < draft->mix->keys_per_get; i++) {
        const char *key = random_key(draft->mix);
        bool misses = chance(draft->mix->miss_percent);
        fprintf(draft->requests, " %s%s", key, misses ? ABSENT : "");
        if (!misses)
            expect_item(draft, key);
    }
    fputs("\r\n", draft->requests);
    fputs("END\r\n", draft->replies);
}

static void add_meta_get(struct draft *draft)
{
    const char *key = random_key(draft->mix);
    bool is_quiet = draft->mix->read == READ_MG_QUIET;
    bool misses = chance(draft->mix->miss_percent);
    /* A quiet client asks for the key, to tell which request a hit answers. */
    fprintf(draft->requests, "mg %s%s v%s\r\n", key, misses ? ABSENT : "", is_quiet ? " k q" : "");
    if (misses) {
        fputs(is_quiet ? "" : "EN\r\n", draft->replies);
        return;
    }
    fprintf(draft->replies, "VA %d", draft->mix->value_bytes);
    if (is_quiet)
        fprintf(draft->replies, " k%s", key);
    fputs("\r\n", draft->replies);
    put_value(draft->replies, key, draft->mix->value_bytes);
}

struct batch batch_random(const struct mix *mix)
{
    struct draft draft;
    draft_open(&draft, mix);
    for (int i = 0; i < mix->depth; i++) {
        if (chance(mix->set_percent))
            add_set(&draft, random_key(mix));
        else if (mix->read == READ_GET || mix->read == READ_GETS)
            add_get(&draft);
        else
            add_meta_get(&draft);
    }
    if (mix->read == READ_MG_QUIET) {
        fputs("mn\r\n", draft.requests);
        fputs("MN\r\n", draft.replies);
    }
    return draft_close(&draft);
}

struct batch batch_storing(const struct mix *mix, int first, int count)
{
    struct draft draft;
    draft_open(&draft, mix);
    for (int i = first; i < first + count; i++)
        add_set(&draft, mix->keys[i]);
    return draft_close(&draft);
}

bool replies_match(struct slice *expected, struct slice received)
{
    while (received.size && expected->size) {
        if (expected->data[0] == ANY_NUMBER) {
            struct slice *passed = isdigit((unsigned char)received.data[0]) ? &received : expected;
            *passed = slice_after(*passed, 1);
            continue;
        }
        size_t size = MIN(received.size, expected->size);
        const char *number = memchr(expected->data, ANY_NUMBER, size);
        if (number)
            size = (size_t)(number - expected->data);
        if (memcmp(expected->data, received.data, size) != 0)
            return false;
        *expected = slice_after(*expected, size);
        received = slice_after(received, size);
    }
    return received.size == 0;
}
