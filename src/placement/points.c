/* The one-call SHA-1 of OpenSSL 3 allocates, so it is slow and can fail. The older calls do neither. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "placement/points.h"

#include <endian.h>
#include <libhashkit-1.0/hashkit.h>
#include <openssl/sha.h>

enum { DIGITS_MAX = 10, POINTS_PER_MD5 = 4 };

static struct slice decimal(unsigned number, char digits[DIGITS_MAX])
{
    char *start = digits + DIGITS_MAX;
    do {
        *--start = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    return slice_between(start, digits + DIGITS_MAX);
}

static bool skip(struct slice *text, struct slice prefix)
{
    if (!slice_starts_with(*text, prefix))
        return false;
    *text = slice_after(*text, prefix.size);
    return true;
}

/*
 * Fills the template in one pass, so a name that holds "{i}" stays as it is. Returns false if it does not
 * fit.
 */
static bool write_name(struct points *points)
{
    char digits[DIGITS_MAX];
    struct slice template = slice_of(points->scheme->rules.point_name);
    points->name_size = points->number_count = 0;
    while (template.size) {
        struct slice piece = { template.data, 1 };
        if (skip(&template, SLICE("{name}"))) {
            piece = slice_of(points->member_name);
        } else if (skip(&template, SLICE("{i}"))) {
            piece = decimal(points->number, digits);
            points->last_digits[points->number_count++] = (uint16_t)(points->name_size + piece.size - 1);
        } else {
            template = slice_after(template, 1);
        }
        if (piece.size > POINT_NAME_MAX - points->name_size)
            return false;
        memcpy(points->name + points->name_size, piece.data, piece.size);
        points->name_size += piece.size;
    }
    return true;
}

/* Nine names in ten differ from the one before in a last digit only. */
static struct slice next_name(struct points *points)
{
    if (points->number % 10 == 0)
        write_name(points);
    else
        for (size_t i = 0; i < points->number_count; i++)
            points->name[points->last_digits[i]]++;
    points->number++;
    return (struct slice){ points->name, points->name_size };
}

static void split_md5(struct slice name, uint64_t positions[POINTS_PER_MD5])
{
    uint32_t words[POINTS_PER_MD5];
    libhashkit_md5_signature((const unsigned char *)name.data, name.size, (unsigned char *)words);
    for (size_t i = 0; i < POINTS_PER_MD5; i++)
        positions[i] = le32toh(words[i]);
}

static uint64_t start_of_sha1(struct slice name)
{
    SHA_CTX state;
    uint32_t words[SHA_DIGEST_LENGTH / sizeof(uint32_t)];
    SHA1_Init(&state);
    SHA1_Update(&state, name.data, name.size);
    SHA1_Final((unsigned char *)words, &state);
    return be32toh(words[0]);
}

void points_start(struct points *points, const struct scheme *scheme, size_t member)
{
    points->scheme = scheme;
    points->member_name = scheme_label(scheme, member);
    points->left = scheme_points(scheme, member);
    points->number = 0;
}

bool points_next(struct points *points)
{
    points->batch_size = MIN(points->left, POINT_BATCH);
    points->left -= points->batch_size;
    const struct scheme *scheme = points->scheme;
    if (scheme->kind->point_hash == POINTS_BY_MD5) {
        for (size_t i = 0; i < points->batch_size; i += POINTS_PER_MD5)
            split_md5(next_name(points), &points->batch[i]);
    } else {
        uint64_t (*digest)(struct slice) =
            scheme->kind->point_hash == POINTS_BY_SHA1 ? start_of_sha1 : scheme->rules.hash->digest;
        for (size_t i = 0; i < points->batch_size; i++)
            points->batch[i] = scheme_position(scheme, digest(next_name(points)));
    }
    return points->batch_size > 0;
}

bool points_fit(const struct scheme *scheme, size_t member)
{
    struct points points;
    points_start(&points, scheme, member);
    points.number = (unsigned)points.left;
    return write_name(&points);
}

unsigned points_bits(const struct scheme *scheme)
{
    unsigned bits = scheme->kind->point_hash == POINTS_BY_KEY_HASH ? scheme->rules.hash->bits : 32;
    return bits <= 16 ? 16 : bits <= 32 ? 32 : 64;
}
