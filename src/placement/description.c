#include "placement/description.h"

#include <stdlib.h>

#include "base/fingerprint.h"
#include "placement/scheme.h"
#include "placement/zones.h"
#include "protocol/base64.h"
#include "protocol/words.h"

#define ABSENT "-"

/* A whole number of base64's groups, so that the pieces of a long string join up. */
enum { PIECE_SIZE = 192 };

/* Adds a space and the string as one word, whatever bytes it has. NULL is absent. */
static void add_string(struct text *text, const char *string)
{
    text_add(text, string ? SLICE(" \"") : SLICE(" " ABSENT));
    for (struct slice rest = slice_of(string ? string : ""); rest.size;) {
        char encoded[PIECE_SIZE / 3 * 4 + 1];
        struct slice piece = { rest.data, MIN(rest.size, (size_t)PIECE_SIZE) };
        text_add(text, (struct slice){ encoded, base64_encode(piece, encoded) });
        rest = slice_after(rest, piece.size);
    }
}

static void add_member(struct text *text, const struct scheme *scheme, size_t index, bool spans_zones)
{
    const struct member *member = &scheme->members[index];
    double weight = scheme_weight(scheme, index);
    text_add(text, SLICE("backend"));
    add_string(text, member->name);
    text_printf(text, " %.17g", weight == scheme->kind->weight ? 0 : weight);
    add_string(text, scheme->rules.kind == PLACEMENT_KETAMA ? scheme_label(scheme, index) : NULL);
    add_string(text, member->slots);
    if (spans_zones)
        add_string(text, member->zone);
    text_add(text, SLICE("\n"));
}

static void add_rules(struct text *text, const struct scheme *scheme, unsigned copies)
{
    const struct placement_rules *rules = &scheme->rules;
    text_printf(text, "placement %s %s %u %u", PLACEMENT_NAMES[rules->kind], rules->hash->name, copies,
                rules->points);
    add_string(text, rules->hash_tag);
    add_string(text, rules->points ? rules->point_name : NULL);
    /* These are left out at their defaults, so a layout that has none keeps the text that it always had. */
    if (rules->order > ORDER_FILE)
        text_printf(text, " order %s", ORDER_NAMES[rules->order]);
    if (rules->ketama_variant > KETAMA_LIBMEMCACHED)
        text_printf(text, " ketama_variant %s", KETAMA_VARIANT_NAMES[rules->ketama_variant]);
    if (rules->hash_skip_prefix[0]) {
        text_add(text, SLICE(" hash_skip_prefix"));
        add_string(text, rules->hash_skip_prefix);
    }
    text_add(text, SLICE("\n"));
}

bool description_spans_zones(const struct description *description)
{
    return description->copies > 1 && zones_differ(description->members, description->count);
}

void description_write(const struct description *description, struct text *text)
{
    struct scheme scheme = scheme_of(&description->rules, description->members, description->count);
    bool is_sorted = !scheme_depends_on_file_order(&scheme);
    uint16_t *order = is_sorted ? malloc(scheme.count * sizeof *order) : NULL;
    text->failed |= is_sorted && !order;
    if (order)
        scheme_sort_by_name(&scheme, order);
    add_rules(text, &scheme, description->copies);
    bool spans_zones = description_spans_zones(description);
    for (size_t i = 0; i < scheme.count; i++)
        add_member(text, &scheme, order ? order[i] : i, spans_zones);
    free(order);
}

bool description_fingerprint(const struct description *description, uint64_t *fingerprint)
{
    struct text text = { 0 };
    description_write(description, &text);
    bool ok = !text.failed;
    *fingerprint = fingerprint_of(text_slice(&text));
    text_free(&text);
    return ok;
}

static bool read_string(struct slice *line, struct arena *arena, const char **string)
{
    struct slice word = word_next(line);
    *string = NULL;
    if (!slice_starts_with(word, SLICE("\"")))
        return slice_equals(word, SLICE(ABSENT));
    char *decoded = arena_array(arena, word.size, 1);
    size_t size = decoded ? base64_decode(slice_after(word, 1), decoded) : 0;
    if (!decoded || (size == 0 && word.size > 1))
        return false;
    decoded[size] = '\0';
    *string = decoded;
    return strlen(decoded) == size;
}

static bool read_weight(struct slice *line, double *weight)
{
    struct slice word = word_next(line);
    char digits[32] = "", *end;
    if (word.size == 0 || word.size >= sizeof digits)
        return false;
    memcpy(digits, word.data, word.size);
    *weight = strtod(digits, &end);
    return end == digits + word.size && *weight >= 0 && *weight <= PLACEMENT_WEIGHT_MAX;
}

static bool read_member(struct slice line, struct arena *arena, struct member *member)
{
    bool ok = slice_equals(word_next(&line), SLICE("backend")) && read_string(&line, arena, &member->name) &&
              member->name && read_weight(&line, &member->weight) &&
              read_string(&line, arena, &member->label) && read_string(&line, arena, &member->slots) &&
              (line.size == 0 || read_string(&line, arena, &member->zone));
    if (!member->label)
        member->label = member->name;
    return ok && word_next(&line).size == 0;
}

/* Returns the index of the next word in `names`, or `count`. */
static unsigned read_name(struct slice *line, const char *const *names, unsigned count)
{
    struct slice word = word_next(line);
    unsigned index = 0;
    while (index < count && !(names[index] && slice_equals(word, slice_of(names[index]))))
        index++;
    return index;
}

static bool read_kind_and_hash(struct slice *line, struct placement_rules *rules)
{
    rules->kind = read_name(line, PLACEMENT_NAMES, PLACEMENT_RANDOM);
    struct slice hash = word_next(line);
    if (rules->kind == PLACEMENT_CH3)
        return slice_equals(hash, slice_of(HASHES[HASH_CH3].name));
    for (rules->hash = HASHES; rules->hash->name; rules->hash++) {
        if (slice_equals(hash, slice_of(rules->hash->name)))
            break;
    }
    return rules->kind < PLACEMENT_RANDOM && rules->hash->name;
}

/* Takes the next word only if it is `expected`. */
static bool skip_word(struct slice *line, struct slice expected)
{
    struct slice rest = *line;
    bool is_next = slice_equals(word_next(&rest), expected);
    if (is_next)
        *line = rest;
    return is_next;
}

static bool read_named_options(struct slice *line, struct arena *arena, struct placement_rules *rules)
{
    if (skip_word(line, SLICE("order")))
        rules->order = read_name(line, ORDER_NAMES, ORDER_COUNT);
    if (skip_word(line, SLICE("ketama_variant")))
        rules->ketama_variant = read_name(line, KETAMA_VARIANT_NAMES, KETAMA_VARIANT_COUNT);
    return rules->order < ORDER_COUNT && rules->ketama_variant < KETAMA_VARIANT_COUNT &&
           (!skip_word(line, SLICE("hash_skip_prefix")) ||
            read_string(line, arena, &rules->hash_skip_prefix));
}

static bool read_rules(struct slice line, struct arena *arena, struct description *description)
{
    struct placement_rules *rules = &description->rules;
    return slice_equals(word_next(&line), SLICE("placement")) && read_kind_and_hash(&line, rules) &&
           word_to_uint32(word_next(&line), &description->copies) == NUMBER_EXACT &&
           word_to_uint32(word_next(&line), &rules->points) == NUMBER_EXACT && rules->points <= INT32_MAX &&
           read_string(&line, arena, &rules->hash_tag) && read_string(&line, arena, &rules->point_name) &&
           read_named_options(&line, arena, rules) && word_next(&line).size == 0;
}

static void ignore_problem(const struct placement_problem *problem, void *context)
{
}

bool description_read(struct slice text, size_t bytes_max, struct arena *arena,
                      struct description *description)
{
    *description = (struct description){ 0 };
    if (!read_rules(line_next(&text), arena, description))
        return false;
    for (struct slice rest = text; line_next(&rest).size;)
        description->count++;
    size_t count = description->count;
    if (description->copies == 0 || description->copies > count || count > PLACEMENT_MEMBERS_MAX)
        return false;
    struct member *members = arena_array(arena, count, sizeof *members);
    description->members = members;
    for (size_t i = 0; i < count; i++) {
        if (!members || !read_member(line_next(&text), arena, &members[i]))
            return false;
    }
    return placement_check(&description->rules, members, count, ignore_problem, NULL) &&
           placement_predict_bytes(&description->rules, members, count) <= bytes_max;
}
