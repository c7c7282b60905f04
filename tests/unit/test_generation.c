/* Generations: what they are built from, the chains of their pools, and what keeps an old one alive. */
#include "route/background.h"
#include "route/barrier.h"
#include "route/copies.h"
#include "route/dispatch.h"
#include "route/failover.h"
#include "route/prefix.h"
#include "route/route.h"
#include "route/warmup.h"
#include "support/topologies.h"
#include "topology/generation_build.h"

#define GROWN "pools:\n  main:\n    backends: [127.0.0.1, 127.0.0.2, 127.0.0.3]\n"
#define WARMUP "    warmup: 1h\n"

TEST(members_need_not_come_from_the_config_and_are_not_kept)
{
    struct error error;
    struct backend *kept = publish(POOL WARMUP)->layout->backends[1];
    struct config *settings = topology->current->config;
    struct config *elsewhere =
        must_load("pools: {other: {backends: [127.0.0.2, {address: 127.0.0.9, name: new}]}}");
    struct generation *generation = generation_build(topology, settings, elsewhere->members, &error);
    config_release(elsewhere);
    topology_publish(topology, generation);
    run_tasks();

    const struct pool *pool = generation->pools;
    assert_ptr_equal(pool->config, settings->pools);
    assert_int_equal(pool->layout->count, 2);
    assert_ptr_equal(pool->layout->backends[0], kept);
    assert_int_equal(pool->warmups.count, 1);
    assert_int_equal(pool->backend_count, 3);
    assert_string_equal(pool->backends[1].name, "new");
    assert_string_equal(pool->backends[2].name, "127.0.0.1:11211");
}

#define assert_chain(pool, ...)                                                                              \
    do {                                                                                                     \
        const struct stage *expected[CHAIN_STAGES_MAX] = { __VA_ARGS__ };                                    \
        assert_memory_equal((pool)->chain.stages, expected, sizeof expected);                                \
    } while (0)

TEST(a_chain_has_only_the_stages_that_its_pool_needs)
{
    const struct pool *pool = publish(POOL WARMUP);
    assert_chain(pool, &DISPATCH_STAGE);
    assert_true(pool->chain.is_direct && !pool->chain.copies_items);

    pool = publish(POOL "    failover: next\n");
    assert_chain(pool, &FAILOVER_STAGE, &DISPATCH_STAGE);
    assert_true(pool->chain.is_direct && !pool->chain.copies_items);

    pool =
        publish(GROWN WARMUP
                "    copies: 2\n    listen: 127.0.0.1:1\n    routes: {a: b}\n  b: {backends: [127.0.0.4]}\n");
    assert_chain(pool, &PREFIX_STAGE, &BARRIER_STAGE, &WARMUP_STAGE, &COPIES_STAGE, &DISPATCH_STAGE);
    assert_true(!pool->chain.is_direct && pool->chain.copies_items);
}

static struct generation_refs workers[TEST_WORKERS];

static void update_workers(void)
{
    for (unsigned i = 0; i < TEST_WORKERS; i++)
        generation_refs_update(&workers[i]);
    run_tasks();
}

static void start_workers(void)
{
    for (unsigned i = 0; i < TEST_WORKERS; i++)
        workers[i] = (struct generation_refs){ .topology = topology,
                                               .loop = topology->runtime->threads[FIRST_WORKER + i].loop };
    update_workers();
}

static void stop_workers(void)
{
    for (unsigned i = 0; i < TEST_WORKERS; i++)
        generation_refs_drop_all(&workers[i]);
}

static void note_failure(void *failure, const struct outcome *outcome)
{
    *(enum failure *)failure = outcome->failure;
}

TEST(a_background_request_keeps_its_key_and_its_generation)
{
    const struct pool *pool = publish(POOL);
    start_workers();
    struct backend *owner = pool->layout->backends[0];
    struct generation_ref *ref = workers[0].current;
    struct background_request *background = background_request_new(ref, key_owned_by(pool, owner));
    struct slice other_key = key_owned_by(pool, pool->layout->backends[1]); /* overwrites the first */
    assert_false(slice_equals(background->key, other_key));

    publish(GROWN);
    update_workers();
    assert_false(topology_older_have_drained(topology, topology->current));

    enum failure failure = FAILURE_NONE;
    take_down(owner);
    compose_delete(&background->subrequest.command, background->key);
    route_send(ref, pool, background_request_prepare(background, note_failure, &failure));
    assert_int_equal(failure, FAILURE_DOWN);
    assert_true(journal_contains(&owner->journal, key_owned_by(pool, owner)));

    update_workers();
    assert_true(topology_older_have_drained(topology, topology->current));
    stop_workers();
}

static unsigned times_called;

static void on_subrequest_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    assert_null(subrequest->command.message.block);
}

static void on_all_ended(struct fanout *fanout)
{
    times_called++;
}

TEST(a_fan_out_ends_once_whether_its_subrequests_end_early_or_late)
{
    enum { COUNT = 3 };
    for (size_t early = 0; early <= COUNT; early++) {
        struct fanout fanout;
        struct subrequest subrequests[COUNT];
        times_called = 0;
        fanout_open(&fanout, on_all_ended);
        for (size_t i = 0; i < COUNT; i++) {
            compose_delete(&subrequests[i].command, SLICE("key"));
            struct request *request = subrequest_prepare_in(&fanout, &subrequests[i], on_subrequest_end);
            if (i < early)
                request_miss(request);
        }
        assert_int_equal(times_called, 0);
        fanout_close(&fanout);
        for (size_t i = early; i < COUNT; i++) {
            assert_int_equal(times_called, 0);
            request_miss(&subrequests[i].request);
        }
        assert_int_equal(times_called, 1);
    }
}

static void end_twice(void)
{
    struct subrequest subrequest = { 0 };
    struct request *request = subrequest_prepare(&subrequest, on_subrequest_end);
    request_miss(request);
    request_miss(request);
}

TEST(ending_a_request_twice_stops_the_process)
{
    assert_aborts(end_twice);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOPOLOGY_TEST(members_need_not_come_from_the_config_and_are_not_kept),
        TOPOLOGY_TEST(a_chain_has_only_the_stages_that_its_pool_needs),
        TOPOLOGY_TEST(a_background_request_keeps_its_key_and_its_generation),
        TOPOLOGY_TEST(a_fan_out_ends_once_whether_its_subrequests_end_early_or_late),
        TOPOLOGY_TEST(ending_a_request_twice_stops_the_process),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
