/*
 * A backend's health: what marks it down, and what its monitor waits for before a repair and before marking
 * it up.
 */
#include "backend/health.h"
#include "backend/resolver.h"
#include "monitor/recovery.h"
#include "support/topologies.h"

static struct backend *backend;
static struct recovery recovery;
static micros now;

static struct task wakeup;
static unsigned wakeups;

static void on_wakeup(struct task *task)
{
    wakeups++;
}

static int set_up(void **state)
{
    if (set_up_topology(state) != 0)
        return -1;
    backend = publish(POOL "    failure_limit: 3\n    probe_interval: 1s\n")->layout->backends[0];
    recovery = (struct recovery){ .backend = backend };
    now = clock_now();
    wakeup = (struct task){ .run = on_wakeup };
    wakeups = 0;
    topology->runtime->threads[MAIN_THREAD].wakeup = &wakeup;
    return 0;
}

static void fail_times(unsigned count, enum failure_place place)
{
    while (count--)
        health_note_failure(backend, place, "a test");
}

static void probe(bool is_good)
{
    recovery_begin_probe(&recovery, now);
    recovery_end_probe(&recovery, is_good, now);
}

static void probe_well_twice(void)
{
    probe(true);
    probe(true);
}

static size_t entries_to_repair(void)
{
    struct journal_batch *batch = recovery_next_repair(&recovery, now);
    size_t count = batch ? batch->count : 0;
    free(batch);
    return count;
}

TEST(it_goes_down_at_the_limit_and_only_once)
{
    unsigned epoch = backend_epoch(backend);
    fail_times(2, ON_OPEN_CONNECTION);
    assert_true(backend_is_up(backend));
    fail_times(1, ON_OPEN_CONNECTION);
    assert_false(backend_is_up(backend));
    fail_times(5, ON_NEW_CONNECTION);
    assert_false(backend_is_up(backend));
    assert_int_equal(backend->times_down, 1);
    assert_int_equal(backend_epoch(backend), epoch + 1);
}

TEST(a_reply_ends_a_run_of_failures)
{
    fail_times(2, ON_OPEN_CONNECTION);
    health_note_reply(backend);
    fail_times(2, ON_OPEN_CONNECTION);
    assert_true(backend_is_up(backend));
}

TEST(only_a_new_connection_ends_a_run_of_failed_connects)
{
    fail_times(2, ON_NEW_CONNECTION);
    health_note_reply(backend);
    health_note_connection(backend);
    assert_false(health_connections_fail(backend));
    for (int i = 0; i < 3; i++) {
        assert_true(backend_is_up(backend));
        fail_times(1, ON_NEW_CONNECTION);
        health_note_reply(backend);
    }
    assert_false(backend_is_up(backend));
}

TEST(what_a_client_may_have_caused_only_brings_the_next_probe_forward)
{
    assert_int_equal(recovery_probe_delay(&recovery, now), 0);
    probe(true);
    assert_int_equal(recovery_probe_delay(&recovery, now), SECOND);
    for (int i = 0; i < 100; i++) {
        health_request_probe(backend);
        run_tasks();
    }
    assert_true(backend_is_up(backend));
    assert_int_equal(wakeups, 1);
    assert_int_equal(recovery_probe_delay(&recovery, now), FAST_PROBE_INTERVAL);
    probe(true);
    assert_int_equal(recovery_probe_delay(&recovery, now), SECOND);
}

TEST(a_journaled_key_shows_in_the_status_and_hurries_the_probes_of_a_backend_that_is_up)
{
    probe(true);
    backend_journal_key(backend, SLICE("key"));
    run_tasks();
    assert_int_equal(wakeups, 1);
    assert_int_equal(backend_status(backend), BACKEND_JOURNALED);
    assert_int_equal(recovery_probe_delay(&recovery, now), FAST_PROBE_INTERVAL);
    take_down(backend);
    assert_int_equal(recovery_probe_delay(&recovery, now), SECOND);
}

static void check_up_and_locked(void *has_run)
{
    assert_true(backend_is_up(backend));
    assert_int_not_equal(pthread_mutex_trylock(&backend->transition_lock), 0);
    *(bool *)has_run = true;
}

TEST(it_may_come_up_after_two_good_probes_in_a_row)
{
    take_down(backend);
    probe(true);
    probe(false);
    probe(true);
    assert_false(recovery_may_mark_up(&recovery));
    probe(true);
    assert_true(recovery_may_mark_up(&recovery));

    bool has_run = false;
    health_mark_up(backend, check_up_and_locked, &has_run);
    assert_true(has_run);
    assert_false(recovery_may_mark_up(&recovery));
}

TEST(a_probe_that_began_before_a_failure_does_not_count)
{
    take_down(backend);
    recovery_begin_probe(&recovery, now);
    fail_times(1, ON_OPEN_CONNECTION);
    recovery_end_probe(&recovery, true, now);
    probe(true);
    assert_false(recovery_may_mark_up(&recovery));
    probe(true);
    assert_true(recovery_may_mark_up(&recovery));
}

TEST(with_a_journal_it_comes_up_when_a_repair_has_caught_up)
{
    take_down(backend);
    backend_journal_key(backend, SLICE("key"));
    probe(true);
    assert_int_equal(entries_to_repair(), 0);
    probe(true);
    assert_int_equal(entries_to_repair(), 1);
    assert_false(recovery_may_mark_up(&recovery));
    assert_false(recovery_end_repair(&recovery, REPAIR_UNFINISHED, now));
    assert_true(recovery_end_repair(&recovery, REPAIR_CAUGHT_UP, now));
    fail_times(1, ON_OPEN_CONNECTION);
    assert_false(recovery_end_repair(&recovery, REPAIR_CAUGHT_UP, now));
}

TEST(a_failed_repair_needs_two_more_probes)
{
    backend_journal_key(backend, SLICE("key"));
    probe_well_twice();
    assert_false(recovery_end_repair(&recovery, REPAIR_FAILED, now));
    probe(true);
    assert_int_equal(entries_to_repair(), 0);
    probe(true);
    assert_int_equal(entries_to_repair(), 1);
}

TEST(a_refused_repair_is_tried_again_later_and_does_not_keep_it_down)
{
    take_down(backend);
    backend_journal_key(backend, SLICE("key"));
    probe_well_twice();
    assert_false(recovery_end_repair(&recovery, REPAIR_REFUSED, now));
    assert_true(recovery_may_mark_up(&recovery));
    now += SECOND - 1;
    assert_int_equal(entries_to_repair(), 0);
    now++;
    assert_int_equal(entries_to_repair(), 1);
}

TEST(new_failures_hold_back_only_the_keys_that_came_after_two_good_probes_began)
{
    backend_journal_key(backend, SLICE("early"));
    probe(true);
    backend_journal_key(backend, SLICE("between"));
    probe(true);
    health_request_probe(backend);
    backend_journal_key(backend, SLICE("late"));
    assert_int_equal(entries_to_repair(), 1);
    probe_well_twice();
    assert_int_equal(entries_to_repair(), 3);
}

TEST(a_flush_waits_until_the_backend_has_answered_for_a_while)
{
    backend_journal_flush(backend, 0);
    now = clock_now() + MINUTE;
    probe_well_twice();
    now += QUIET_BEFORE_FLUSH - 1;
    assert_int_equal(entries_to_repair(), 0);
    now++;
    assert_int_equal(entries_to_repair(), 1);
}

static void close_no_links(struct task *task)
{
    backend_local_closed(CONTAINER_OF(task, struct backend_local, close_links));
}

TEST(a_link_that_fails_after_the_last_release_starts_no_lookup)
{
    struct address address;
    struct error error;
    assert_true(address_parse("localhost:1", 0, &address, &error));
    struct backend *removed = backend_new(topology->runtime, &address);
    removed->locals[FIRST_WORKER].close_links.run = close_no_links;
    backend_release(removed);

    health_note_failure(removed, ON_OPEN_CONNECTION, "a test");
    assert_true(resolver_stop());
    assert_int_equal(removed->connect_info.endpoints.count, 0);
    assert_int_equal(removed->references, 0);
    run_tasks();
}

#define HEALTH_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down_topology)

TEST(an_unanswered_write_makes_the_repair_wait_for_two_new_probes)
{
    probe_well_twice();
    journal_peers_count_unanswered(&backend->journal_peers);
    backend_journal_key(backend, SLICE("key"));
    assert_int_equal(entries_to_repair(), 0);
    probe(true);
    assert_int_equal(entries_to_repair(), 0);
    probe(true);
    assert_int_equal(entries_to_repair(), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEALTH_TEST(it_goes_down_at_the_limit_and_only_once),
        HEALTH_TEST(a_reply_ends_a_run_of_failures),
        HEALTH_TEST(only_a_new_connection_ends_a_run_of_failed_connects),
        HEALTH_TEST(what_a_client_may_have_caused_only_brings_the_next_probe_forward),
        HEALTH_TEST(a_journaled_key_shows_in_the_status_and_hurries_the_probes_of_a_backend_that_is_up),
        HEALTH_TEST(it_may_come_up_after_two_good_probes_in_a_row),
        HEALTH_TEST(a_probe_that_began_before_a_failure_does_not_count),
        HEALTH_TEST(with_a_journal_it_comes_up_when_a_repair_has_caught_up),
        HEALTH_TEST(a_failed_repair_needs_two_more_probes),
        HEALTH_TEST(a_refused_repair_is_tried_again_later_and_does_not_keep_it_down),
        HEALTH_TEST(new_failures_hold_back_only_the_keys_that_came_after_two_good_probes_began),
        HEALTH_TEST(a_flush_waits_until_the_backend_has_answered_for_a_while),
        HEALTH_TEST(a_link_that_fails_after_the_last_release_starts_no_lookup),
        HEALTH_TEST(an_unanswered_write_makes_the_repair_wait_for_two_new_probes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
