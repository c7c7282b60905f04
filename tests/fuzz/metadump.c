/*
 * Reads each line of the input as one of a listing, of a server's stats, and of a client's commands. A line
 * that gives a key must be safe to pass on to a client, and must give the same key when it is read again.
 */
#undef NDEBUG
#include <assert.h>

#include "protocol/metadump.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_entry(struct slice line, const struct metadump_entry *entry)
{
    assert(entry->key_size > 0 && entry->key_size <= KEY_MAX && line.size <= METADUMP_LINE_MAX);
    assert(entry->line.data >= line.data && slice_end(entry->line) == slice_end(line));
    assert(slice_starts_with(entry->line, SLICE("key=")));
    assert(!memmem(entry->line.data + 1, entry->line.size - 1, "key=", 4));
    assert(!memchr(entry->line.data, '\r', entry->line.size - 2) &&
           !memchr(entry->line.data, '\0', entry->line.size));

    struct metadump_entry again;
    assert(metadump_parse(entry->line, &again) == METADUMP_KEY);
    assert(again.key_size == entry->key_size && memcmp(again.key, entry->key, again.key_size) == 0);
    assert(again.slab_class == entry->slab_class && again.item_size == entry->item_size);
}

static void check_line(struct slice line, struct crawler_stats *stats)
{
    struct metadump_entry entry;
    enum metadump_kind kind = metadump_parse(line, &entry);
    assert((kind == METADUMP_END) == slice_equals(line, SLICE("END\r\n")));
    if (kind == METADUMP_KEY)
        check_entry(line, &entry);

    crawler_stats_read(stats, line);
    assert(strspn(stats->version, "0123456789.") == strlen(stats->version));
    assert(metadump_uses_hash(stats) || metadump_must_be_finished(stats) || stats->is_chashd);

    uint64_t classes;
    if (metadump_parse_request(line, &classes))
        assert(classes == ALL_SLAB_CLASSES || !metadump_selects(classes, 0));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice rest = { (const char *)data, size };
    struct crawler_stats stats = { 0 };
    for (const char *newline; rest.size && (newline = memchr(rest.data, '\n', rest.size));) {
        struct slice line = slice_between(rest.data, newline + 1);
        check_line(line, &stats);
        rest = slice_after(rest, line.size);
    }
    return 0;
}
