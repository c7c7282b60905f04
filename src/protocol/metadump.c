#include "protocol/metadump.h"

#include "protocol/words.h"

/*
 * Before this version `hash` holds an item lock while it waits for a slow reader, which stalls the server's
 * workers. From it to 1.6.43, `all` overflows a buffer if the reader pauses for a second.
 */
#define LEAST_VERSION_FOR_HASH "1.6.19"

/* Before this version a close near the end can crash `hash`, and any close can corrupt an LRU in `all`. */
#define LEAST_VERSION_FOR_CLOSING "1.6.26"

static bool ends_with(struct slice text, struct slice suffix)
{
    return text.size >= suffix.size && slice_equals(slice_after(text, text.size - suffix.size), suffix);
}

static uint64_t parse_classes(struct slice list)
{
    if (slice_equals(list, SLICE("all")) || slice_equals(list, SLICE("hash")))
        return ALL_SLAB_CLASSES;
    uint64_t classes = 0;
    while (list.size) {
        const char *comma = memchr(list.data, ',', list.size);
        struct slice word = comma ? slice_between(list.data, comma) : list;
        list = slice_after(list, word.size + (comma != NULL));
        if (word.size == 0)
            continue;
        uint32_t number;
        if (word_to_uint32(word, &number) != NUMBER_EXACT || number == 0 || number > SLAB_CLASS_MAX)
            return 0;
        classes |= (uint64_t)1 << number;
    }
    return classes;
}

bool metadump_parse_request(struct slice line, uint64_t *classes)
{
    struct slice rest = line_without_end(line);
    struct slice command = word_next(&rest);
    struct slice subcommand = word_next(&rest);
    struct slice list = word_next(&rest);
    if (!slice_equals(command, SLICE("lru_crawler")) || !slice_equals(subcommand, SLICE("metadump")))
        return false;
    *classes = parse_classes(list);
    return list.size && word_next(&rest).size == 0;
}

static int hex_value(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    digit |= 'a' - 'A';
    return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

static bool decode_key(struct slice text, struct metadump_entry *entry)
{
    size_t size = 0;
    for (size_t i = 0; i < text.size; i++) {
        char byte = text.data[i];
        if (byte == '%') {
            int high = text.size - i < 3 ? -1 : hex_value(text.data[i + 1]);
            int low = high < 0 ? -1 : hex_value(text.data[i + 2]);
            if (low < 0)
                return false;
            byte = (char)(high * 16 + low);
            i += 2;
        }
        if (size == KEY_MAX)
            return false;
        entry->key[size++] = byte;
    }
    entry->key_size = size;
    return size > 0;
}

/* The line may be passed on to a client, which must read it as one line too. */
static bool is_printable(struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < ' ' || text.data[i] > '~')
            return false;
    }
    return true;
}

static bool take_prefix(struct slice *word, struct slice prefix)
{
    if (!slice_starts_with(*word, prefix))
        return false;
    *word = slice_after(*word, prefix.size);
    return true;
}

/* Versions differ in the fields after the expiry, so unknown ones are skipped. */
static bool read_fields(struct slice rest, struct metadump_entry *entry)
{
    entry->item_size = entry->slab_class = 0;
    if (!slice_starts_with(word_next(&rest), SLICE("exp=")))
        return false;
    for (struct slice word; (word = word_next(&rest)).size;) {
        enum number_status status = NUMBER_EXACT;
        if (take_prefix(&word, SLICE("cls=")))
            status = word_to_uint32(word, &entry->slab_class);
        else if (take_prefix(&word, SLICE("size=")))
            status = word_to_uint64(word, &entry->item_size);
        if (status != NUMBER_EXACT)
            return false;
    }
    return true;
}

/*
 * From 1.6.19 to 1.6.43, a write that is blocked for a second starts again from the front of the server's
 * buffer. So part of a line can come before a whole one. The = in a key is escaped.
 */
static const char *find_last_key(struct slice text)
{
    const char *last = NULL;
    for (const char *found; (found = memmem(text.data, text.size, "key=", strlen("key=")));) {
        last = found;
        text = slice_between(found + strlen("key="), slice_end(text));
    }
    return last;
}

static enum metadump_kind parse_entry(struct slice line, struct metadump_entry *entry)
{
    struct slice rest = line_without_end(line);
    entry->line = line;
    if (!is_printable(rest) || !decode_key(slice_after(word_next(&rest), strlen("key=")), entry))
        return METADUMP_MALFORMED;
    return read_fields(rest, entry) ? METADUMP_KEY : METADUMP_MALFORMED;
}

static enum metadump_kind parse_status(struct slice text)
{
    static const struct {
        const char *start;
        enum metadump_kind kind;
    } STATUSES[] = {
        { "NOTSTARTED", METADUMP_EMPTY },
        { "BUSY", METADUMP_BUSY },
        { "ERROR locked", METADUMP_BUSY },
        { METADUMP_NOT_ALLOWED, METADUMP_REFUSED },
        { "CLIENT_ERROR lru crawler disabled", METADUMP_REFUSED },
        { "BADCLASS", METADUMP_REFUSED },
        { "ERROR", METADUMP_ERROR },
        { "CLIENT_ERROR", METADUMP_ERROR },
        { "SERVER_ERROR", METADUMP_ERROR },
    };
    if (text.size == 0)
        return METADUMP_FILLER;
    if (slice_equals(text, SLICE("ERROR")))
        return METADUMP_REFUSED;
    for (size_t i = 0; i < COUNT_OF(STATUSES); i++) {
        if (slice_starts_with(text, slice_of(STATUSES[i].start)))
            return STATUSES[i].kind;
    }
    return METADUMP_MALFORMED;
}

enum metadump_kind metadump_parse(struct slice line, struct metadump_entry *entry)
{
    if (line.size > METADUMP_LINE_MAX)
        return METADUMP_MALFORMED;
    if (ends_with(line, SLICE("END\r\n")))
        return line.size == strlen("END\r\n") ? METADUMP_END : METADUMP_TORN_END;
    const char *key = find_last_key(line);
    /* In 1.6.43 the front of the buffer, which can follow part of a line, may be the OK. */
    if (slice_equals(line, SLICE("OK\r\n")) ||
        ((key || line.data[0] == 'k') && ends_with(line, SLICE("OK\r\n"))))
        return METADUMP_FILLER;
    return key ? parse_entry(slice_between(key, slice_end(line)), entry)
               : parse_status(line_without_end(line));
}

static void read_version(struct crawler_stats *stats, struct slice word)
{
    version_read_number(word, stats->version);
    stats->is_chashd = version_is_chashd(word);
}

bool crawler_stats_read(struct crawler_stats *stats, struct slice line)
{
    struct slice rest = line_without_end(line);
    if (!slice_equals(word_next(&rest), SLICE("STAT")))
        return false;
    struct slice name = word_next(&rest), value = word_next(&rest);
    uint64_t number;
    if (word_to_uint64(value, &number) != NUMBER_EXACT)
        number = 0;
    if (slice_equals(name, SLICE("version")))
        read_version(stats, value);
    else if (slice_equals(name, SLICE("curr_items")))
        stats->items = number;
    else if (slice_equals(value, SLICE("conn_watch")))
        stats->may_have_reader = true;
    else if (slice_equals(name, SLICE("lru_crawler_running")))
        stats->is_running = number != 0;
    return true;
}

/* For an unknown version, a stall is the lesser risk. */
bool metadump_uses_hash(const struct crawler_stats *stats)
{
    return !stats->version[0] || strverscmp(stats->version, LEAST_VERSION_FOR_HASH) >= 0;
}

bool metadump_must_be_finished(const struct crawler_stats *stats)
{
    return !stats->is_chashd && strverscmp(stats->version, LEAST_VERSION_FOR_CLOSING) < 0;
}
