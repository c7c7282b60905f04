/* Failover keys: a value on a stand-in is journaled there as soon as the stand-in stops serving its key. */
#include "backend/health.h"
#include "support/topologies.h"
#include "topology/stand_in.h"

#define THREE "pools:\n  main:\n    listen: 127.0.0.1:1\n    backends: [127.0.0.1, 127.0.0.2, 127.0.0.3]\n"
#define NEXT "    failover: next\n"

static const struct pool *pool;
static struct backend *owner, *stand_in;
static struct slice key;

/* Writes the key as the failover stage does, and returns the backend that took it. */
static struct backend *write_key(struct slice written)
{
    struct backend *backend = owner_or_stand_in(pool, written, SKIP_AND_JOURNAL);
    assert_non_null(backend);
    stand_in_note_write(pool, written, backend);
    return backend;
}

static void start_outage(const char *yaml)
{
    pool = publish(yaml);
    owner = pool->layout->backends[0];
    key = key_owned_by(pool, owner);
    take_down(owner);
}

static void write_during_outage(const char *yaml)
{
    start_outage(yaml);
    stand_in = write_key(key);
    assert_ptr_not_equal(stand_in, owner);
}

static void review(void *generation)
{
    generation_review_stand_ins(generation);
}

static void bring_up(struct backend *backend)
{
    health_mark_up(backend, review, topology->current);
}

static size_t remembered(void)
{
    return topology->current->pools->state->failover_keys.stand_ins.count;
}

static bool is_journaled_at(struct backend *backend)
{
    return journal_contains(&backend->journal, key);
}

TEST(the_stand_in_serves_the_key_until_its_owner_is_up)
{
    write_during_outage(THREE NEXT);
    review(topology->current);
    assert_true(is_journaled_at(owner));
    assert_false(is_journaled_at(stand_in));
    assert_int_equal(remembered(), 1);

    bring_up(owner);
    assert_true(is_journaled_at(stand_in));
    assert_int_equal(remembered(), 0);
}

TEST(a_read_journals_nothing)
{
    start_outage(THREE NEXT);
    assert_ptr_not_equal(owner_or_stand_in(pool, key, SKIP_QUIETLY), owner);
    assert_false(is_journaled_at(owner));
}

TEST(a_write_that_ends_after_the_owner_is_up_is_journaled_at_once)
{
    start_outage(THREE NEXT);
    stand_in = owner_or_stand_in(pool, key, SKIP_AND_JOURNAL);
    bring_up(owner);
    assert_false(is_journaled_at(stand_in));
    stand_in_note_write(pool, key, stand_in);
    assert_true(is_journaled_at(stand_in));
    assert_int_equal(remembered(), 0);
}

TEST(a_write_to_another_stand_in_journals_the_key_at_the_first)
{
    write_during_outage(THREE NEXT);
    take_down(stand_in);
    struct backend *second = owner_or_stand_in(pool, key, SKIP_QUIETLY);
    stand_in_note_write(pool, key, second);
    assert_true(is_journaled_at(stand_in));
    assert_false(is_journaled_at(second));

    bring_up(stand_in);
    assert_true(is_journaled_at(second));
}

TEST(a_failover_pool_stands_in_too)
{
    write_during_outage(THREE "    failover: spare\n  spare: {backends: [127.0.0.4]}\n");
    assert_ptr_equal(stand_in, topology->current->pools[1].layout->backends[0]);
    assert_false(is_journaled_at(stand_in));
    bring_up(owner);
    assert_true(is_journaled_at(stand_in));
}

TEST(a_reload_that_turns_failover_off_journals_the_key)
{
    write_during_outage(THREE NEXT);
    publish(THREE NEXT "    timeout: 2s\n");
    assert_false(is_journaled_at(stand_in));
    publish(THREE);
    assert_true(is_journaled_at(stand_in));
}

TEST(a_reload_that_makes_the_stand_in_the_owner_keeps_its_value)
{
    write_during_outage(THREE NEXT);
    pool = publish("pools: {main: {backends: [127.0.0.2, 127.0.0.3], failover: next}}");
    assert_ptr_equal(layout_owner(pool->layout, key), stand_in);
    assert_false(is_journaled_at(stand_in));
    assert_int_equal(remembered(), 0);
}

TEST(a_pool_that_goes_journals_its_keys)
{
    write_during_outage(THREE NEXT);
    publish("pools: {renamed: {backends: [127.0.0.1, 127.0.0.2, 127.0.0.3], failover: next}}");
    run_tasks();
    assert_true(is_journaled_at(stand_in));
}

TEST(a_returning_owners_keys_are_journaled_in_batches_and_those_of_another_outage_stay)
{
    start_outage(THREE NEXT);
    struct backend *other = pool->layout->backends[1];
    take_down(other);
    stand_in = pool->layout->backends[2];
    size_t of_other = 0, kept = 0, batches = 0;
    for (unsigned i = 0; remembered() < 5 * (size_t)FAILOVER_KEYS_BATCH + 1; i++) {
        struct backend *its_owner = layout_owner(pool->layout, SLICE_OF_OBJECT(i));
        of_other += its_owner == other;
        if (its_owner != stand_in)
            write_key(SLICE_OF_OBJECT(i));
    }
    while (stand_in_prepare_return(pool, owner, &kept))
        batches++;
    assert_int_equal(batches, 5);
    assert_in_range(remembered(), of_other, of_other + 1);
    assert_int_equal(stand_in->journal.size + remembered(), 5 * (size_t)FAILOVER_KEYS_BATCH + 1);
}

static enum key_role always_stand_in(const void *context, struct slice asked, const struct backend *backend)
{
    return ROLE_STAND_IN;
}

TEST(past_the_limit_the_key_that_was_written_longest_ago_is_journaled)
{
    const struct role_finder finder = { always_stand_in, NULL };
    stand_in = publish(THREE)->layout->backends[0];
    struct failover_keys keys;
    failover_keys_init(&keys);
    for (const char *written = "abac"; *written; written++)
        failover_keys_add(&keys, (struct slice){ written, 1 }, stand_in, 2, finder);
    assert_int_equal(stand_in->journal.size, 1);
    assert_true(journal_contains(&stand_in->journal, SLICE("b")));
    assert_false(failover_keys_contain(&keys, SLICE("b"), stand_in));
    assert_true(failover_keys_contain(&keys, SLICE("a"), stand_in));
    assert_true(failover_keys_contain(&keys, SLICE("c"), stand_in));
    failover_keys_destroy(&keys);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOPOLOGY_TEST(the_stand_in_serves_the_key_until_its_owner_is_up),
        TOPOLOGY_TEST(a_read_journals_nothing),
        TOPOLOGY_TEST(a_write_that_ends_after_the_owner_is_up_is_journaled_at_once),
        TOPOLOGY_TEST(a_write_to_another_stand_in_journals_the_key_at_the_first),
        TOPOLOGY_TEST(a_failover_pool_stands_in_too),
        TOPOLOGY_TEST(a_reload_that_turns_failover_off_journals_the_key),
        TOPOLOGY_TEST(a_reload_that_makes_the_stand_in_the_owner_keeps_its_value),
        TOPOLOGY_TEST(a_pool_that_goes_journals_its_keys),
        TOPOLOGY_TEST(a_returning_owners_keys_are_journaled_in_batches_and_those_of_another_outage_stay),
        TOPOLOGY_TEST(past_the_limit_the_key_that_was_written_longest_ago_is_journaled),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
