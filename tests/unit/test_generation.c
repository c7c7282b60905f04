/* Generations: what they are built from, the chains of their pools, and what keeps an old one alive. */
#include <stdio.h>

#include "route/background.h"
#include "route/barrier.h"
#include "route/copies.h"
#include "route/dispatch.h"
#include "route/failover.h"
#include "route/prefix.h"
#include "route/route.h"
#include "route/turns.h"
#include "route/warmup.h"
#include "support/topologies.h"
#include "topology/generation_build.h"
#include "topology/leftovers.h"
#include "topology/pool_drain.h"

#define GROWN "pools:\n  main:\n    backends: [127.0.0.1, 127.0.0.2, 127.0.0.3]\n"
#define WARMUP "    warmup: 1h\n"

TEST(discovered_members_take_over_from_those_of_the_file)
{
    struct error error;
    struct backend *kept = publish(POOL WARMUP)->layout->backends[1];
    const struct pool *unstarted = publish("pools:\n  main:\n    discover: {dns: cache.test}\n" WARMUP);
    assert_ptr_equal(unstarted->layout->backends[1], kept);
    unsigned number = topology->current->number;

    struct config *settings = topology->current->config;
    struct member_set *set = member_set_from_names(
        (struct member[]){ { .name = "127.0.0.9:11211" }, { .name = "127.0.0.2:11211" } }, 2);
    struct generation *generation = generation_build(
        topology->current, topology->current, &(struct membership){ 1, set, .schedule.to = set }, &error);
    member_set_release(set);
    publish_generation(generation);
    run_tasks();

    const struct pool *pool = generation->pools;
    assert_int_equal(generation->number, number);
    assert_ptr_equal(pool->config, settings->pools);
    assert_int_equal(pool->layout->count, 2);
    assert_ptr_equal(pool->layout->backends[0], kept);
    assert_int_equal(pool->warmups.count, 1);
    assert_int_equal(pool->backend_count, 3);
    assert_string_equal(pool->backends[1].name, "127.0.0.9:11211");
    assert_string_equal(pool->backends[2].name, "127.0.0.1:11211");
}

static void expire(const struct pool *pool)
{
    ((struct pool *)pool)->warmups.at[0].deadline = clock_now() - 1;
}

TEST(a_warm_up_starts_when_the_build_is_finished)
{
    publish(POOL WARMUP);
    struct generation *generation = build_generation(GROWN WARMUP);
    micros built = clock_now();
    while (clock_now() == built)
        continue;
    assert_true(publish_generation(generation)->warmups.at[0].deadline > built + HOUR);
}

TEST(a_warm_up_that_ends_during_a_build_stays_ended)
{
    publish(POOL WARMUP);
    const struct pool *pool = publish(GROWN WARMUP);
    struct generation *generation = build_generation(GROWN WARMUP);
    expire(pool);
    topology_publish(topology, generation_build_if_due(topology));
    run_tasks();
    assert_int_equal(publish_generation(generation)->warmups.count, 0);
    assert_int_equal(generation->number, 3);
}

/* Publishes a pool whose layout claims to take that much memory. Each weight gives another layout. */
static const struct pool *resize(unsigned weight, size_t bytes)
{
    char yaml[256];
    snprintf(yaml, sizeof yaml, "pools:\n  main:\n    backends: [{address: 127.0.0.1, weight: %u}]\n" WARMUP,
             weight);
    struct generation *generation = build_generation(yaml);
    generation->pools[0].layout->bytes = bytes;
    return publish_generation(generation);
}

TEST(warm_ups_that_take_too_much_memory_end_oldest_first_but_the_newest_stays)
{
    resize(1, WARMUPS_BYTES_MAX / 2);
    const struct layout *second = resize(2, WARMUPS_BYTES_MAX / 2)->layout;
    const struct pool *pool = resize(3, 1);
    assert_true(pool->warmups.count == 2 && !pool->awaits_older);

    pool = resize(4, WARMUPS_BYTES_MAX + 1);
    assert_true(pool->warmups.count == 2 && pool->awaits_older);
    assert_ptr_equal(pool->warmups.at[0].from, second);

    const struct layout *huge = pool->layout;
    resize(5, 1);
    pool = resize(5, 1);
    assert_int_equal(pool->warmups.count, 1);
    assert_ptr_equal(pool->warmups.at[0].from, huge);
}

TEST(an_undone_resize_costs_no_memory_and_is_the_newest_when_it_is_redone)
{
    const struct layout *first = resize(1, WARMUPS_BYTES_MAX)->layout;
    resize(2, WARMUPS_BYTES_MAX);
    assert_int_equal(resize(1, WARMUPS_BYTES_MAX)->warmups.count, 2);
    const struct pool *pool = resize(3, 1);
    assert_int_equal(pool->warmups.count, 1);
    assert_ptr_equal(pool->warmups.at[0].from, first);
}

/* Publishes a pool of the backends with those numbers, and returns how many of them get keys back. */
static size_t follow(struct leftovers *leftovers, unsigned first, unsigned count)
{
    struct text yaml = { 0 };
    text_printf(&yaml, "pools:\n  main:\n    placement: modulo\n    backends:\n");
    for (unsigned i = first; i < first + count; i++)
        text_printf(&yaml, "    - 127.0.0.3:%u\n", i);
    struct generation *generation = build_generation(yaml.data);
    text_free(&yaml);
    struct leftovers known = *leftovers;
    assert_true(leftovers_follow(leftovers, &known, topology->current, generation));
    leftovers_destroy(&known);
    publish_generation(generation);
    run_tasks();
    return leftovers->return_count;
}

TEST(only_the_newest_losses_are_remembered)
{
    enum { EACH = LOSSES_MAX / 8 };
    struct leftovers leftovers = { 0 };
    publish(POOL);
    for (unsigned i = 0; i < 10; i++)
        assert_int_equal(follow(&leftovers, 1 + i * EACH, EACH), 0);
    assert_int_equal(leftovers.loss_count, LOSSES_MAX);
    assert_int_equal(follow(&leftovers, EACH - 2, 8), 5);
    leftovers_destroy(&leftovers);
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
    assert_chain(pool, &PREFIX_STAGE, &BARRIER_STAGE, &TURNS_STAGE, &WARMUP_STAGE, &COPIES_STAGE,
                 &DISPATCH_STAGE);
    assert_true(!pool->chain.is_direct && pool->chain.copies_items);
}

static struct generation_refs workers[TEST_WORKERS + 1]; /* and the sweeper */

static void update_workers(void)
{
    for (unsigned i = 0; i < COUNT_OF(workers); i++)
        generation_refs_update(&workers[i]);
    run_tasks();
}

static void start_workers(void)
{
    for (unsigned i = 0; i < COUNT_OF(workers); i++)
        workers[i] =
            (struct generation_refs){ .topology = topology,
                                      .loop = topology->runtime->threads[FIRST_ROUTING_THREAD + i].loop };
    update_workers();
}

static void stop_workers(void)
{
    for (unsigned i = 0; i < COUNT_OF(workers); i++)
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
    struct background_request *background = background_request_new(ref, pool, key_owned_by(pool, owner));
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

static bool has_drained(size_t pool)
{
    return pool_has_drained(topology, topology->current, &topology->current->pools[pool]);
}

TEST(older_requests_hold_up_their_own_pool_and_those_that_share_an_address)
{
#define OTHERS                                                                                               \
    "  twin: {listen: '127.0.0.1:2', backends: [127.0.0.1, 127.0.0.5]}\n"                                    \
    "  apart: {listen: '127.0.0.1:3', backends: [127.0.0.3]}\n"
    const struct pool *pool =
        publish("pools:\n  main: {listen: '127.0.0.1:1', backends: [127.0.0.1]}\n" OTHERS);
    start_workers();
    struct background_request *background = background_request_new(workers[1].current, pool, SLICE("key"));
    publish("pools:\n  main: {listen: '127.0.0.1:1', backends: [127.0.0.9]}\n" OTHERS);
    assert_false(has_drained(2));
    update_workers();
    assert_true(!has_drained(0) && !has_drained(1) && has_drained(2));

    background_request_free(background);
    update_workers();
    assert_true(has_drained(0) && has_drained(1));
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
        TOPOLOGY_TEST(discovered_members_take_over_from_those_of_the_file),
        TOPOLOGY_TEST(a_warm_up_starts_when_the_build_is_finished),
        TOPOLOGY_TEST(a_warm_up_that_ends_during_a_build_stays_ended),
        TOPOLOGY_TEST(warm_ups_that_take_too_much_memory_end_oldest_first_but_the_newest_stays),
        TOPOLOGY_TEST(an_undone_resize_costs_no_memory_and_is_the_newest_when_it_is_redone),
        TOPOLOGY_TEST(only_the_newest_losses_are_remembered),
        TOPOLOGY_TEST(a_chain_has_only_the_stages_that_its_pool_needs),
        TOPOLOGY_TEST(a_background_request_keeps_its_key_and_its_generation),
        TOPOLOGY_TEST(older_requests_hold_up_their_own_pool_and_those_that_share_an_address),
        TOPOLOGY_TEST(a_fan_out_ends_once_whether_its_subrequests_end_early_or_late),
        TOPOLOGY_TEST(ending_a_request_twice_stops_the_process),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
