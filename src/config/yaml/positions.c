#include "config/yaml/positions.h"

#include "config/yaml/surrogates.h"

/* A surrogate pair and the escape that replaces it, each without its first backslash. */
enum { PAIR_REST = sizeof "ud83d\\ude00" - 1, JOINED_REST = sizeof "U0001f600" - 1 };

struct mapping {
    const char *joined; /* the next byte of what libyaml read */
    uint32_t *next;
};

/* Only a line's start is normalised, so a byte is as far from the line's end as it was. */
static void map_line(struct mapping *mapping, struct slice prepared, size_t start, size_t size)
{
    for (size_t i = 0; i <= prepared.size;) {
        uint32_t offset = (uint32_t)(start + size - MIN(prepared.size - i, size));
        bool is_pair = prepared.data[i] != *mapping->joined,
             starts_character = (prepared.data[i] & 0xc0) != 0x80;
        for (size_t count = is_pair ? JOINED_REST : starts_character; count; count--)
            *mapping->next++ = offset;
        mapping->joined += is_pair ? JOINED_REST : 1;
        i += is_pair ? PAIR_REST : 1;
    }
}

static void map_lines(struct mapping *mapping, struct slice prepared, struct slice original)
{
    for (struct slice rest = original; prepared.size;) {
        struct slice line = source_take_line(&rest);
        map_line(mapping, source_take_line(&prepared), (size_t)(line.data - original.data), line.size);
    }
    *mapping->next = (uint32_t)original.size;
}

uint32_t *positions_map(struct slice original, struct arena *arena)
{
    struct text prepared = { 0 }, joined = { 0 };
    struct syntax_error unused;
    uint32_t *offsets = NULL;
    if (source_normalise(original, &prepared) && source_normalise(original, &joined) &&
        surrogates_join(&joined, &unused))
        offsets = arena_array(arena, joined.size + 1, sizeof *offsets);
    if (offsets)
        map_lines(&(struct mapping){ joined.data, offsets }, text_slice(&prepared), original);
    text_free(&prepared);
    text_free(&joined);
    return offsets;
}
