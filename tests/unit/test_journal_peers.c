/* Backends that lead to one server: what enters the journal of one enters the other's. */
#include "support/topologies.h"

#define POOL_A "pools:\n  a: {listen: '127.0.0.1:1', backends: [127.0.0.1, 127.0.0.2]}\n"
#define POOL_B "  b: {listen: '127.0.0.1:2', backends: [127.0.0.1, 127.0.0.3]}\n"

static struct backend *backend_at(size_t pool, size_t member)
{
    return topology->current->pools[pool].layout->backends[member];
}

static bool has_key(struct backend *backend)
{
    return journal_contains(&backend->journal, SLICE("key"));
}

TEST(a_key_enters_the_journals_of_that_server_alone)
{
    publish(POOL_A POOL_B);
    backend_journal_key(backend_at(0, 0), SLICE("key"));
    assert_true(has_key(backend_at(0, 0)) && has_key(backend_at(1, 0)));
    assert_false(has_key(backend_at(0, 1)) || has_key(backend_at(1, 1)));
}

TEST(a_pool_that_comes_later_gets_what_is_journaled_already)
{
    publish(POOL_A);
    backend_journal_key(backend_at(0, 0), SLICE("key"));
    publish(POOL_A POOL_B);
    assert_true(has_key(backend_at(1, 0)));
    assert_false(has_key(backend_at(1, 1)));
}

TEST(a_server_that_moves_to_another_pool_keeps_its_journal)
{
    publish(POOL_A "  b: {listen: '127.0.0.1:2', backends: [127.0.0.3]}\n");
    backend_journal_key(backend_at(0, 0), SLICE("key"));
    publish("pools:\n  a: {listen: '127.0.0.1:1', backends: [127.0.0.2]}\n" POOL_B);
    run_tasks();
    assert_true(has_key(backend_at(1, 0)));
}

TEST(a_new_endpoint_brings_new_peers)
{
    publish(POOL_A POOL_B);
    struct connect_info other;
    backend_get_connect_info(backend_at(0, 1), &other);
    backend_journal_key(backend_at(1, 1), SLICE("key"));
    assert_false(has_key(backend_at(0, 1)));
    backend_set_endpoints(backend_at(1, 1), &other.endpoints);
    assert_true(has_key(backend_at(0, 1)));
}

#define STRICT "journal_limit: 1, journal_overflow: flush, listen: '127.0.0.1:3', backends: [127.0.0.1]"

TEST(keys_that_fit_one_journal_do_not_overflow_a_smaller_peer)
{
    publish(POOL_A "  strict: {" STRICT "}\n");
    for (unsigned i = 0; i < 10; i++)
        backend_journal_key(backend_at(0, 0), SLICE_OF_OBJECT(i));
    assert_int_equal(backend_at(1, 0)->journal.size, 10);
    assert_int_equal(backend_at(1, 0)->journal.overflows, 0);
}

TEST(a_pool_that_comes_later_gets_nothing_that_a_peer_has_repaired)
{
    publish(POOL_A "  strict: {" STRICT "}\n");
    for (unsigned i = 0; i < 10; i++)
        backend_journal_key(backend_at(1, 0), SLICE_OF_OBJECT(i));
    assert_true(has_key(backend_at(1, 0))); /* it awaits a flush */
    struct journal *working = &backend_at(0, 0)->journal;
    struct journal_batch *batch = journal_list(working, JOURNAL_ALL, 100);
    for (size_t i = 0; i < batch->count; i++)
        journal_remove(working, &batch->entries[i]);
    free(batch);

    publish(POOL_A "  strict: {" STRICT "}\n" POOL_B);
    assert_int_equal(working->size + backend_at(2, 0)->journal.size, 0);
}

static time_t flush_time_after(int32_t expiry)
{
    backend_journal_flush(backend_at(0, 0), expiry);
    struct journal_batch *batch = journal_list(&backend_at(1, 0)->journal, JOURNAL_ALL, 1);
    time_t when = batch->entries[0].flush_time;
    free(batch);
    return when;
}

TEST(a_delayed_flush_keeps_its_time)
{
    publish(POOL_A POOL_B);
    time_t before = time(NULL), when = flush_time_after(60);
    assert_in_range(when, before + 60, time(NULL) + 60);
    assert_int_equal(flush_time_after(2000000000), 2000000000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOPOLOGY_TEST(a_key_enters_the_journals_of_that_server_alone),
        TOPOLOGY_TEST(a_pool_that_comes_later_gets_what_is_journaled_already),
        TOPOLOGY_TEST(a_server_that_moves_to_another_pool_keeps_its_journal),
        TOPOLOGY_TEST(a_new_endpoint_brings_new_peers),
        TOPOLOGY_TEST(keys_that_fit_one_journal_do_not_overflow_a_smaller_peer),
        TOPOLOGY_TEST(a_pool_that_comes_later_gets_nothing_that_a_peer_has_repaired),
        TOPOLOGY_TEST(a_delayed_flush_keeps_its_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
