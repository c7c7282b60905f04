/* The journal: what it contains, what a repair may remove from it, and what happens when it is full. */
#include <stdio.h>
#include <stdlib.h>

#include "backend/journal.h"
#include "support/slices.h"

enum { LIMIT = 3 };

static struct journal journal;
static char events[16]; /* a letter for each: F, E or O */

static void on_event(struct journal *changed, enum journal_event event)
{
    static const char LETTERS[] = {
        [JOURNAL_FIRST_ENTRY] = 'F', [JOURNAL_EMPTIED] = 'E', [JOURNAL_OVERFLOWED] = 'O'
    };
    size_t count = strlen(events);
    if (count < sizeof events - 1)
        events[count] = LETTERS[event];
}

static int set_up(void **state)
{
    memset(&journal, 0, sizeof journal);
    memset(events, 0, sizeof events);
    journal_init(&journal, on_event);
    journal_configure(&journal, LIMIT, false);
    return 0;
}

static int tear_down(void **state)
{
    journal_destroy(&journal);
    return 0;
}

static void add(struct slice key)
{
    journal_add(&journal, &(struct journal_entry){ .key = key });
}

static void add_flush(void)
{
    journal_add(&journal, &(struct journal_entry){ .is_flush = true });
}

/* Each letter is a key. */
static void add_each(const char *keys)
{
    for (; *keys; keys++)
        add((struct slice){ keys, 1 });
}

/* The listed keys, with * for a flush. */
static const char *listed(uint64_t newest, size_t most)
{
    static char keys[16];
    char *end = keys;
    struct journal_batch *batch = journal_list(&journal, newest, most);
    for (size_t i = 0; batch && i < batch->count; i++)
        *end++ = *(batch->entries[i].is_flush ? "*" : batch->entries[i].key.data);
    *end = '\0';
    free(batch);
    return keys;
}

static struct journal_batch *list_all(void)
{
    return journal_list(&journal, JOURNAL_ALL, SIZE_MAX);
}

/* Frees the batch. */
static void remove_all(struct journal_batch *batch)
{
    for (size_t i = 0; batch && i < batch->count; i++)
        journal_remove(&journal, &batch->entries[i]);
    free(batch);
}

TEST(a_key_is_contained_until_it_is_removed)
{
    const struct slice binary = SLICE("a\0b");
    assert_null(list_all());
    add(binary);
    add(binary);
    assert_int_equal(journal.size, 1);
    assert_true(journal_contains(&journal, binary));
    assert_false(journal_contains(&journal, SLICE("a")));
    assert_false(journal_contains(&journal, SLICE("a\0c")));
    remove_all(list_all());
    assert_false(journal_contains(&journal, binary));
    assert_string_equal(events, "FE");
}

TEST(a_key_that_is_added_again_during_its_repair_stays)
{
    add_each("ab");
    struct journal_batch *batch = list_all();
    add_each("a");
    remove_all(batch);
    assert_string_equal(listed(JOURNAL_ALL, 10), "a");
    assert_string_equal(events, "F");
}

TEST(a_batch_outlasts_its_keys_and_cannot_remove_their_successors)
{
    add_each("a");
    struct journal_batch *batch = list_all();
    remove_all(list_all());
    add_each("a");
    assert_slice(batch->entries[0].key, SLICE("a"));
    remove_all(batch);
    assert_true(journal_contains(&journal, SLICE("a")));
}

TEST(a_flush_is_listed_first_and_then_the_oldest_keys)
{
    add_each("abc");
    add_flush();
    assert_string_equal(listed(JOURNAL_ALL, 10), "*abc");
    assert_string_equal(listed(JOURNAL_ALL, 2), "*a");
    assert_string_equal(listed(JOURNAL_ALL, 1), "*");
}

TEST(a_listing_up_to_a_sequence_number_has_no_later_key_and_no_flush)
{
    add_flush();
    add_each("ab");
    uint64_t newest = journal_last_sequence(&journal);
    add_each("ca");
    assert_string_equal(listed(newest, 10), "b");
}

TEST(a_postponed_key_is_listed_last)
{
    add_each("abc");
    struct journal_batch *batch = list_all();
    journal_postpone(&journal, &batch->entries[0]);
    free(batch);
    assert_string_equal(listed(JOURNAL_ALL, 10), "bca");
}

TEST(a_pending_flush_contains_every_key_until_the_latest_is_repaired)
{
    assert_int_equal(journal_flush_pending_since(&journal), 0);
    add_flush();
    micros since = journal_flush_pending_since(&journal);
    assert_int_not_equal(since, 0);
    assert_int_equal(journal.size, 1);

    struct journal_batch *first = list_all();
    add_flush();
    remove_all(first);
    assert_true(journal_contains(&journal, SLICE("any")));
    assert_int_equal(journal_flush_pending_since(&journal), since);

    remove_all(list_all());
    assert_false(journal_contains(&journal, SLICE("any")));
    assert_string_equal(events, "FE");
}

TEST(exempt_keys_neither_count_towards_the_limit_nor_overflow)
{
    journal_configure(&journal, LIMIT, true);
    for (const char *key = "vwxyz"; *key; key++)
        journal_add(&journal, &(struct journal_entry){ .key = { key, 1 }, .is_exempt = true });
    add_each("vabc");
    assert_string_equal(listed(JOURNAL_ALL, 10), "vwxyzabc");
    assert_string_equal(events, "F");
    add_each("d");
    assert_string_equal(events, "FO");

    remove_all(list_all());
    add_each("abcd");
    assert_string_equal(listed(JOURNAL_ALL, 10), "*abc");
}

TEST(an_overflow_leaves_keys_out_and_is_told_once_until_the_journal_empties)
{
    add_each("abcde");
    assert_string_equal(listed(JOURNAL_ALL, 10), "abc");
    assert_false(journal_contains(&journal, SLICE("d")));
    remove_all(list_all());
    add_each("abcd");
    assert_string_equal(events, "FOEFO");
    assert_int_equal(journal.overflows, 2);
}

TEST(a_full_journal_still_renews_the_keys_that_it_has)
{
    add_each("abc");
    struct journal_batch *batch = list_all();
    add_each("b");
    remove_all(batch);
    assert_string_equal(listed(JOURNAL_ALL, 10), "b");
    assert_int_equal(journal.overflows, 0);
}

TEST(an_overflow_can_ask_for_a_flush_unless_the_backend_has_none)
{
    journal_configure(&journal, LIMIT, true);
    journal.lacks_flush = true;
    add_each("abcd");
    assert_string_equal(listed(JOURNAL_ALL, 10), "abc");
    journal.lacks_flush = false;
    add_each("d");
    assert_string_equal(listed(JOURNAL_ALL, 10), "*abc");
}

enum { WRITERS = 3, KEYS_EACH = 2000 };

static atomic_uint writers_done;

static void *add_many(void *prefix)
{
    for (unsigned i = 0; i < KEYS_EACH; i++) {
        char key[32];
        snprintf(key, sizeof key, "%s%u", (const char *)prefix, i);
        add(slice_of(key));
    }
    writers_done++;
    return NULL;
}

TEST(each_key_that_threads_add_during_repairs_is_listed_once)
{
    static char prefixes[WRITERS][2] = { "a", "b", "c" };
    pthread_t writers[WRITERS];
    journal_configure(&journal, SIZE_MAX, false);
    for (size_t i = 0; i < WRITERS; i++)
        assert_int_equal(pthread_create(&writers[i], NULL, add_many, prefixes[i]), 0);
    size_t repaired = 0;
    while (writers_done < WRITERS || journal.size) {
        struct journal_batch *batch = journal_list(&journal, JOURNAL_ALL, 64);
        repaired += batch ? batch->count : 0;
        remove_all(batch);
    }
    for (size_t i = 0; i < WRITERS; i++)
        pthread_join(writers[i], NULL);
    assert_int_equal(repaired, WRITERS * KEYS_EACH);
}

static void deliver(struct slice key, uint64_t sequence)
{
    journal_remove_delivered(&journal, &(struct journal_entry){ .key = key, .sequence = sequence });
}

TEST(a_delivered_hint_removes_its_key_unless_a_write_came_later_or_may_still_land)
{
    add(SLICE("a"));
    uint64_t first = journal_find(&journal, SLICE("a")).key;
    add(SLICE("a"));
    deliver(SLICE("a"), first);
    assert_true(journal_contains(&journal, SLICE("a")));
    deliver(SLICE("a"), journal_find(&journal, SLICE("a")).key);
    assert_false(journal_contains(&journal, SLICE("a")));

    journal_add(&journal, &(struct journal_entry){ .key = SLICE("b"), .is_unanswered = true });
    add(SLICE("b"));
    deliver(SLICE("b"), journal_find(&journal, SLICE("b")).key);
    assert_true(journal_contains(&journal, SLICE("b")));
}

TEST(a_journal_with_grace_overflows_only_once_it_has_lost_that)
{
    journal.has_grace = true;
    for (uint32_t key = 0; key < 2 * LIMIT; key++)
        add(SLICE_OF_OBJECT(key));
    assert_string_equal(events, "F");
    journal.has_grace = false;
    add(SLICE("one more"));
    assert_string_equal(events, "FO");
}

#define JOURNAL_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        JOURNAL_TEST(a_key_is_contained_until_it_is_removed),
        JOURNAL_TEST(a_key_that_is_added_again_during_its_repair_stays),
        JOURNAL_TEST(a_batch_outlasts_its_keys_and_cannot_remove_their_successors),
        JOURNAL_TEST(a_flush_is_listed_first_and_then_the_oldest_keys),
        JOURNAL_TEST(a_listing_up_to_a_sequence_number_has_no_later_key_and_no_flush),
        JOURNAL_TEST(a_postponed_key_is_listed_last),
        JOURNAL_TEST(a_pending_flush_contains_every_key_until_the_latest_is_repaired),
        JOURNAL_TEST(exempt_keys_neither_count_towards_the_limit_nor_overflow),
        JOURNAL_TEST(an_overflow_leaves_keys_out_and_is_told_once_until_the_journal_empties),
        JOURNAL_TEST(a_full_journal_still_renews_the_keys_that_it_has),
        JOURNAL_TEST(an_overflow_can_ask_for_a_flush_unless_the_backend_has_none),
        JOURNAL_TEST(a_delivered_hint_removes_its_key_unless_a_write_came_later_or_may_still_land),
        JOURNAL_TEST(a_journal_with_grace_overflows_only_once_it_has_lost_that),
        JOURNAL_TEST(each_key_that_threads_add_during_repairs_is_listed_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
