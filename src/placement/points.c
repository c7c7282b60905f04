#include "placement/points.h"

#include <endian.h>
#include <libhashkit-1.0/hashkit.h>

enum { DIGITS_MAX = 10, POINTS_PER_MD5 = 4 };

static bool is_ketama(const struct scheme *scheme)
{
    return scheme->rules.kind == PLACEMENT_KETAMA;
}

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

void points_start(struct points *points, const struct scheme *scheme, size_t member)
{
    points->scheme = scheme;
    points->member_name = is_ketama(scheme) ? scheme->members[member].label : scheme->members[member].name;
    points->left = scheme_points(scheme, member);
    points->number = 0;
}

bool points_next(struct points *points)
{
    points->batch_size = MIN(points->left, POINT_BATCH);
    points->left -= points->batch_size;
    if (is_ketama(points->scheme))
        for (size_t i = 0; i < points->batch_size; i += POINTS_PER_MD5)
            split_md5(next_name(points), &points->batch[i]);
    else
        for (size_t i = 0; i < points->batch_size; i++)
            points->batch[i] = points->scheme->rules.hash->digest(next_name(points));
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
    unsigned bits = is_ketama(scheme) ? 32 : scheme->rules.hash->bits;
    return bits <= 16 ? 16 : bits <= 32 ? 32 : 64;
}
