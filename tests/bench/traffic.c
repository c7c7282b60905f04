#include "traffic.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <err.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/macros.h"
#include "system.h"

/* In expected text replies, stands for a CAS token. */
#define ANY_NUMBER '\1'

/* Added to a key, makes one that was never stored. */
#define ABSENT "?"

enum { MAGIC_REQUEST = 0x80, MAGIC_REPLY = 0x81, STATUS_NOT_FOUND = 1, FLAGS_SIZE = 4, SET_EXTRAS_SIZE = 8 };
enum opcode { OP_GET = 0x00, OP_SET = 0x01, OP_NOOP = 0x0a, OP_GETKQ = 0x0d };

/* Of a binary packet, with its numbers in network order. */
struct header {
    uint8_t magic, opcode;
    uint16_t key_size;
    uint8_t extras_size, data_type;
    uint16_t status;
    uint32_t body_size, opaque;
    uint64_t cas;
};

/* A binary packet. Its extras are zeros, and its value is `value_size` bytes of `pattern`, repeated. */
struct packet {
    enum opcode opcode;
    uint16_t status;
    uint8_t extras_size;
    const char *key, *pattern; /* either may be NULL */
    bool is_absent;
    int value_size;
};

struct draft {
    const struct mix *mix;
    FILE *requests, *replies;
    char *request_bytes, *reply_bytes;
    size_t request_size, reply_size;
    uint32_t opaque; /* of the latest binary request */
};

static void draft_open(struct draft *draft, const struct mix *mix)
{
    *draft = (struct draft){ .mix = mix };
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
        .replies.rest = { draft->reply_bytes, draft->reply_size },
        .replies.packet = draft->mix->read == READ_BINARY ? draft->reply_bytes : NULL,
    };
}

static unsigned short random_state[3] = { 1, 2, 3 };

static int random_below(int limit)
{
    return (int)(nrand48(random_state) % limit);
}

/* `limit` must be the same in every call. */
static int zipf_below(int limit)
{
    static double *sums; /* of the weights up to each rank */
    if (!sums) {
        sums = allocate((size_t)limit, sizeof *sums);
        for (int i = 0; i < limit; i++)
            sums[i] = (i ? sums[i - 1] : 0) + 1.0 / (i + 1);
    }
    double drawn = erand48(random_state) * sums[limit - 1];
    int low = 0, high = limit - 1;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (sums[middle] > drawn)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static bool chance(int percent)
{
    return random_below(100) < percent;
}

static const char *random_key(const struct mix *mix)
{
    return mix->keys[mix->zipf ? zipf_below(mix->key_count) : random_below(mix->key_count)];
}

/* A value is its key over and over, so that another key's value never passes for it. */
static void put_repeated(FILE *out, const char *key, int size)
{
    size_t length = strlen(key);
    for (size_t done = 0; done < (size_t)size; done += length)
        fwrite_unlocked(key, 1, MIN(length, (size_t)size - done), out);
}

static void put_value(FILE *out, const char *key, int size)
{
    put_repeated(out, key, size);
    fputs("\r\n", out);
}

static void put_packet(FILE *out, uint8_t magic, uint32_t opaque, struct packet packet)
{
    static const char ZEROS[SET_EXTRAS_SIZE];
    const char *key = packet.key ? packet.key : "", *ending = packet.is_absent ? ABSENT : "";
    size_t key_size = strlen(key) + strlen(ending);
    struct header header = {
        .magic = magic,
        .opcode = (uint8_t)packet.opcode,
        .key_size = htons((uint16_t)key_size),
        .extras_size = packet.extras_size,
        .status = htons(packet.status),
        .body_size = htonl((uint32_t)(packet.extras_size + key_size + (size_t)packet.value_size)),
        .opaque = opaque,
    };
    fwrite(&header, sizeof header, 1, out);
    fwrite(ZEROS, 1, packet.extras_size, out);
    fprintf(out, "%s%s", key, ending);
    if (packet.pattern)
        put_repeated(out, packet.pattern, packet.value_size);
}

static void add_packet(struct draft *draft, struct packet request)
{
    put_packet(draft->requests, MAGIC_REQUEST, ++draft->opaque, request);
}

static void expect_packet(struct draft *draft, struct packet reply)
{
    put_packet(draft->replies, MAGIC_REPLY, draft->opaque, reply);
}

static void add_binary_set(struct draft *draft, const char *key)
{
    add_packet(draft, (struct packet){ .opcode = OP_SET,
                                       .extras_size = SET_EXTRAS_SIZE,
                                       .key = key,
                                       .pattern = key,
                                       .value_size = draft->mix->value_bytes });
    expect_packet(draft, (struct packet){ .opcode = OP_SET });
}

static void add_binary_key(struct draft *draft, enum opcode opcode)
{
    static const char NOT_FOUND[] = "Not found";
    const char *key = random_key(draft->mix);
    bool misses = chance(draft->mix->miss_percent);
    add_packet(draft, (struct packet){ .opcode = opcode, .key = key, .is_absent = misses });
    if (!misses)
        expect_packet(draft, (struct packet){ .opcode = opcode,
                                              .extras_size = FLAGS_SIZE,
                                              .key = opcode == OP_GETKQ ? key : NULL,
                                              .pattern = key,
                                              .value_size = draft->mix->value_bytes });
    else if (opcode == OP_GET)
        expect_packet(draft, (struct packet){ .opcode = opcode,
                                              .status = STATUS_NOT_FOUND,
                                              .pattern = NOT_FOUND,
                                              .value_size = sizeof NOT_FOUND - 1 });
}

static void add_binary_get(struct draft *draft)
{
    if (draft->mix->keys_per_get == 1) {
        add_binary_key(draft, OP_GET);
        return;
    }
    for (int i = 0; i < draft->mix->keys_per_get; i++)
        add_binary_key(draft, OP_GETKQ);
    add_packet(draft, (struct packet){ .opcode = OP_NOOP });
    expect_packet(draft, (struct packet){ .opcode = OP_NOOP });
}

static void add_set(struct draft *draft, const char *key)
{
    if (draft->mix->read == READ_BINARY) {
        add_binary_set(draft, key);
        return;
    }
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
        else if (mix->read == READ_BINARY)
            add_binary_get(&draft);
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

static bool text_matches(struct slice *expected, struct slice received)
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

/* Takes each packet in three parts: the header up to its CAS token, the token, which may be any, and the
 * body. */
static bool packets_match(struct replies *expected, struct slice received)
{
    while (received.size && expected->rest.size) {
        struct header header;
        memcpy(&header, expected->packet, sizeof header);
        const char *at = expected->rest.data, *token = expected->packet + offsetof(struct header, cas);
        const char *body = expected->packet + sizeof header, *end = body + ntohl(header.body_size);
        const char *part_end = at < token ? token : at < body ? body : end;
        size_t size = MIN(received.size, (size_t)(part_end - at));
        if ((at < token || at >= body) && memcmp(at, received.data, size) != 0)
            return false;
        expected->rest = slice_after(expected->rest, size);
        received = slice_after(received, size);
        if (expected->rest.data == end)
            expected->packet = end;
    }
    return received.size == 0;
}

bool replies_match(struct replies *expected, struct slice received)
{
    return expected->packet ? packets_match(expected, received) : text_matches(&expected->rest, received);
}
