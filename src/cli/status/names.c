#include "cli/status/names.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/width.h"

struct entry {
    struct text *name;
    size_t place;
    size_t shared; /* the most bytes that it starts with in common with another */
    bool has_twin;
};

static int compare_names(const void *a, const void *b)
{
    const struct entry *left = a, *right = b;
    return strcmp(text_slice(left->name).data, text_slice(right->name).data);
}

/* In sorted order, the name that is most like another is next to it. */
static void compare_neighbours(struct entry *entries, size_t count)
{
    qsort(entries, count, sizeof *entries, compare_names);
    for (size_t i = 1; i < count; i++) {
        struct entry *left = &entries[i - 1], *right = &entries[i];
        const char *a = text_slice(left->name).data, *b = text_slice(right->name).data;
        size_t shared = 0;
        while (a[shared] && a[shared] == b[shared])
            shared++;
        left->shared = MAX(left->shared, shared);
        right->shared = shared;
        right->has_twin = a[shared] == b[shared];
        left->has_twin |= right->has_twin;
    }
}

/* The name up to the character that sets it apart, and to the end of a number that this is part of. */
static struct slice distinct_start(struct slice name, size_t shared)
{
    /* pod-1.cache differs from pod-10.cache at its dot, but the number says enough. */
    if (shared && isdigit((unsigned char)name.data[shared - 1]) && ispunct((unsigned char)name.data[shared]))
        return (struct slice){ name.data, shared };
    size_t size = MIN(shared + 1, name.size);
    while (size < name.size && (name.data[size] & 0xc0) == 0x80)
        size++;
    for (size_t most = size + 4; size < most && isdigit((unsigned char)name.data[size]);)
        size++;
    return (struct slice){ name.data, size };
}

static void replace(struct text *name, struct slice head, const char *mark, struct slice tail,
                    const char *end)
{
    struct text shorter = { .failed = name->failed };
    text_add(&shorter, head);
    text_add(&shorter, slice_of(mark));
    text_add(&shorter, tail);
    text_add(&shorter, slice_of(end));
    text_free(name);
    *name = shorter;
}

static void shorten(const struct entry *entry, size_t width)
{
    struct slice name = text_slice(entry->name), needed = distinct_start(name, entry->shared);
    if (width_of_text(name) <= width)
        return;
    if (width_of_text(needed) < width || width < 4) {
        replace(entry->name, width_head(name, width - 1), "~", SLICE(""), "");
        return;
    }
    const char *end = needed.size < name.size ? "~" : "";
    size_t room = width - 1 - strlen(end);
    replace(entry->name, width_head(name, room / 3), "~", width_tail(needed, room - room / 3), end);
}

static void add_place(const struct entry *entry, size_t width)
{
    char place[32];
    size_t size = (size_t)snprintf(place, sizeof place, "#%zu", entry->place);
    struct slice name = text_slice(entry->name);
    replace(entry->name, SLICE(""), "", width_tail(name, width - MIN(width, size)), place);
}

bool names_shorten(struct text *const *names, size_t count, size_t width)
{
    struct entry *entries = calloc(count + 1, sizeof *entries);
    if (!entries)
        return false;
    for (size_t i = 0; i < count; i++)
        entries[i] = (struct entry){ .name = names[i], .place = i + 1 };
    compare_neighbours(entries, count);
    for (size_t i = 0; i < count; i++)
        shorten(&entries[i], width);
    compare_neighbours(entries, count);
    for (size_t i = 0; i < count; i++) {
        if (entries[i].has_twin)
            add_place(&entries[i], width);
    }
    free(entries);
    return true;
}
