/* The lines of a metadump, the command that asks for one, and what a server's stats say about asking. */
#include <stdio.h>

#include "protocol/metadump.h"
#include "support/slices.h"

#define FIELDS " exp=-1 la=1700000000 cas=7 fetch=no cls=12 size=1100"

static struct metadump_entry entry;

static enum metadump_kind kind_of(const char *line)
{
    return metadump_parse(slice_of(line), &entry);
}

static struct slice key_of(const char *line)
{
    assert_int_equal(kind_of(line), METADUMP_KEY);
    return (struct slice){ entry.key, entry.key_size };
}

TEST(the_lines_of_every_version_are_read)
{
    const char *lines[] = { "key=a" FIELDS "\n", "key=a" FIELDS " flags=3\n", "key=a" FIELDS "\r\n",
                            "key=a" FIELDS " flags=3 ext_page=1 ext_offset=2 \n" };
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        assert_slice(key_of(lines[i]), SLICE("a"));
        assert_slice(entry.line, slice_of(lines[i]));
        assert_int_equal(entry.slab_class, 12);
        assert_int_equal(entry.item_size, 1100);
    }
    assert_slice(key_of("key=old exp=5 la=1 cas=2 fetch=no\n"), SLICE("old"));
    assert_int_equal(entry.slab_class + entry.item_size, 0);
}

TEST(a_key_may_hold_any_byte)
{
    char line[128];
    for (unsigned byte = 0; byte < 256; byte++) {
        snprintf(line, sizeof line, "key=%%%02X-%%%02x" FIELDS "\n", byte, byte);
        assert_slice(key_of(line), ((struct slice){ (char[]){ (char)byte, '-', (char)byte }, 3 }));
    }
}

static enum metadump_kind kind_with_key_size(size_t size)
{
    char line[1024], *end = stpcpy(line, "key=");
    for (size_t i = 0; i < size; i++)
        end = stpcpy(end, "%FF");
    stpcpy(end, FIELDS "\n");
    return kind_of(line);
}

TEST(a_key_has_1_to_250_bytes)
{
    assert_int_equal(kind_with_key_size(0), METADUMP_MALFORMED);
    assert_int_equal(kind_with_key_size(KEY_MAX + 1), METADUMP_MALFORMED);
    assert_int_equal(kind_with_key_size(KEY_MAX), METADUMP_KEY);
    assert_int_equal(entry.key_size, KEY_MAX);
}

TEST(a_line_may_be_torn_anywhere)
{
    static const char TORN[] = "key=first%20" FIELDS, WHOLE[] = "key=second" FIELDS "\n";
    char line[256];
    for (int size = 1; size < (int)sizeof TORN; size++) {
        snprintf(line, sizeof line, "%.*s%s", size, TORN, WHOLE);
        assert_slice(key_of(line), SLICE("second"));
        assert_slice(entry.line, slice_of(WHOLE));
        snprintf(line, sizeof line, "%.*sEND\r\n", size, TORN);
        assert_int_equal(kind_of(line), METADUMP_TORN_END);
        snprintf(line, sizeof line, "%.*sOK\r\n", size, TORN);
        assert_int_equal(kind_of(line), METADUMP_FILLER);
    }
}

TEST(bad_lines_are_malformed)
{
    const char *lines[] = { "key=a\n",
                            "key=a la=1\n",
                            "key=a%" FIELDS "\n",
                            "key=a%4" FIELDS "\n",
                            "key=%4G" FIELDS "\n",
                            "key=a\r" FIELDS "\n",
                            "key=\xff" FIELDS "\n",
                            "key=a exp=1 cls=x\n",
                            "key=a exp=1 size=\n",
                            "key=a exp=1 cls=4294967296\n",
                            "STORED\r\n",
                            "END\n",
                            "NOT OK\r\n" };
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        assert_int_equal(kind_of(lines[i]), METADUMP_MALFORMED);
}

TEST(a_line_has_a_limit)
{
    char line[METADUMP_LINE_MAX + 2];
    snprintf(line, sizeof line, "%-*s\n", METADUMP_LINE_MAX - 1, "key=a" FIELDS);
    assert_int_equal(kind_of(line), METADUMP_KEY);
    snprintf(line, sizeof line, "%-*s\n", METADUMP_LINE_MAX, "key=a" FIELDS);
    assert_int_equal(kind_of(line), METADUMP_MALFORMED);
}

TEST(other_lines_tell_how_it_went)
{
    const struct {
        const char *line;
        enum metadump_kind kind;
    } cases[] = {
        { "OK\r\n", METADUMP_FILLER },
        { "\r\n", METADUMP_FILLER },
        { "END\r\n", METADUMP_END },
        { "NOTSTARTED no items to crawl\r\n", METADUMP_EMPTY },
        { "BUSY currently processing crawler request\r\n", METADUMP_BUSY },
        { "ERROR locked try again later\r\n", METADUMP_BUSY },
        { "ERROR\r\n", METADUMP_REFUSED },
        { "ERROR metadump not allowed\r\n", METADUMP_REFUSED },
        { "CLIENT_ERROR lru crawler disabled\r\n", METADUMP_REFUSED },
        { "ERROR an unknown error happened\r\n", METADUMP_ERROR },
        { "SERVER_ERROR out of memory\r\n", METADUMP_ERROR },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_int_equal(kind_of(cases[i].line), cases[i].kind);
}

TEST(the_version_decides_how_to_ask_and_to_stop)
{
    const struct {
        const char *version;
        bool uses_hash, must_be_finished;
    } cases[] = {
        { "1.5.22", false, true },       { "1.6.9", false, true },
        { "1.6.18", false, true },       { "1.6.19", true, true },
        { "1.6.25_3_gabc", true, true }, { "1.6.26", true, false },
        { "1.6.100", true, false },      { "1.10.0", true, false },
        { "UNKNOWN", true, true },       { "1.6.0-chashd-1.0.0", false, false },
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[64];
        struct crawler_stats stats = { 0 };
        snprintf(line, sizeof line, "STAT version %s\r\n", cases[i].version);
        assert_true(crawler_stats_read(&stats, slice_of(line)));
        assert_int_equal(metadump_uses_hash(&stats), cases[i].uses_hash);
        assert_int_equal(metadump_must_be_finished(&stats), cases[i].must_be_finished);
    }
}

TEST(stats_tell_of_the_crawler)
{
    struct crawler_stats stats = { 0 };
    assert_true(crawler_stats_read(&stats, SLICE("STAT curr_items 12\r\n")));
    assert_true(crawler_stats_read(&stats, SLICE("STAT curr_items_other 99\r\n")));
    assert_true(crawler_stats_read(&stats, SLICE("STAT lru_crawler_running 1\r\n")));
    assert_true(crawler_stats_read(&stats, SLICE("STAT 22:state conn_waiting\r\n")));
    assert_false(crawler_stats_read(&stats, SLICE("ERROR\r\n")));
    assert_true(stats.items == 12 && stats.is_running && !stats.may_have_reader);
    assert_true(crawler_stats_read(&stats, SLICE("STAT 23:state conn_watch\r\n")));
    assert_true(stats.may_have_reader);
}

static uint64_t classes_of(const char *list)
{
    char line[64];
    uint64_t classes = 1;
    snprintf(line, sizeof line, "lru_crawler metadump %s\r\n", list);
    assert_true(metadump_parse_request(slice_of(line), &classes));
    return classes;
}

TEST(a_request_names_slab_classes)
{
    assert_true(classes_of("all") == ALL_SLAB_CLASSES && classes_of(" hash ") == ALL_SLAB_CLASSES);
    assert_int_equal(classes_of("1,,3,"), 2 + 8);
    assert_true(metadump_selects(classes_of("63"), 63) && metadump_selects(ALL_SLAB_CLASSES, 64));
    assert_false(metadump_selects(classes_of("1"), 65) || metadump_selects(classes_of("1"), 2));
    assert_int_equal(classes_of("0") | classes_of("64") | classes_of("1,x") | classes_of("-1"), 0);

    uint64_t classes;
    assert_false(metadump_parse_request(SLICE("lru_crawler metadump\r\n"), &classes));
    assert_false(metadump_parse_request(SLICE("lru_crawler metadump all all\r\n"), &classes));
    assert_false(metadump_parse_request(SLICE("lru_crawler mgdump all\r\n"), &classes));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_lines_of_every_version_are_read),
        cmocka_unit_test(a_key_may_hold_any_byte),
        cmocka_unit_test(a_key_has_1_to_250_bytes),
        cmocka_unit_test(a_line_may_be_torn_anywhere),
        cmocka_unit_test(bad_lines_are_malformed),
        cmocka_unit_test(a_line_has_a_limit),
        cmocka_unit_test(other_lines_tell_how_it_went),
        cmocka_unit_test(the_version_decides_how_to_ask_and_to_stop),
        cmocka_unit_test(stats_tell_of_the_crawler),
        cmocka_unit_test(a_request_names_slab_classes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
