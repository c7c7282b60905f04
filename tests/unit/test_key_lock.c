/* The key lock: who is granted it, in what order, and on which loop. */
#include "route/key_lock.h"
#include "support/topologies.h"

struct holder {
    struct key_lock lock;
    char name;
};

static char granted[16];

static void on_granted(struct task *task)
{
    granted[strlen(granted)] = CONTAINER_OF(task, struct holder, lock.on_granted)->name;
}

static struct loop *worker_loop(unsigned worker)
{
    return topology->runtime->threads[FIRST_WORKER + worker].loop;
}

/* A capital letter asks for the lock exclusively. */
static void ask_for(struct holder *holder, char name, enum key_lock_kind kind, struct slice key,
                    unsigned worker)
{
    *holder = (struct holder){
        { .on_granted.run = on_granted, .loop = worker_loop(worker), .is_exclusive = name < 'a' }, name
    };
    assert_true(key_lock_acquire(&holder->lock, kind, 0, key));
}

static void ask_in_order(struct holder *holders, const char *names)
{
    for (size_t i = 0; names[i]; i++)
        ask_for(&holders[i], names[i], KEY_LOCK_COPIES, SLICE("key"), 0);
}

/* Runs the loops, and fails the test unless exactly those holders are called, in that order. */
static void assert_grants(const char *names)
{
    run_tasks();
    assert_string_equal(granted, names);
    memset(granted, 0, sizeof granted);
}

static void release(struct holder *holders, size_t count)
{
    for (size_t i = 0; i < count; i++)
        key_lock_release(&holders[i].lock, NULL);
}

TEST(a_free_lock_is_granted_by_a_task_and_not_on_the_spot)
{
    struct holder holder;
    ask_in_order(&holder, "A");
    assert_string_equal(granted, "");
    assert_grants("A");
    release(&holder, 1);
}

TEST(readers_share_it_and_a_writer_waits_for_the_last)
{
    struct holder holders[3];
    ask_in_order(holders, "abC");
    assert_grants("ab");
    release(&holders[1], 1);
    assert_grants("");
    release(&holders[0], 1);
    assert_grants("C");
    release(&holders[2], 1);
}

TEST(no_reader_overtakes_a_waiting_writer)
{
    struct holder holders[6];
    ask_in_order(holders, "aBcdEF");
    assert_grants("a");
    release(&holders[0], 1);
    assert_grants("B");
    release(&holders[1], 1);
    assert_grants("cd");
    release(&holders[2], 2);
    assert_grants("E");
    release(&holders[4], 1);
    assert_grants("F");
    release(&holders[5], 1);
}

TEST(other_keys_and_other_kinds_do_not_wait)
{
    char longest[UINT8_MAX] = "key";
    struct holder holders[4];
    ask_for(&holders[0], 'A', KEY_LOCK_COPIES, SLICE("key"), 0);
    ask_for(&holders[1], 'B', KEY_LOCK_MOVE, SLICE("key"), 0);
    ask_for(&holders[2], 'C', KEY_LOCK_COPIES, SLICE("key\0"), 0);
    ask_for(&holders[3], 'D', KEY_LOCK_COPIES, (struct slice){ longest, sizeof longest }, 0);
    assert_grants("ABCD");
    release(holders, 4);
}

TEST(a_waiter_is_called_on_its_own_loop)
{
    struct holder first, second;
    ask_for(&first, 'A', KEY_LOCK_MOVE, SLICE("key"), 0);
    ask_for(&second, 'B', KEY_LOCK_MOVE, SLICE("key"), 1);
    assert_grants("A");
    release(&first, 1);
    assert_false(loop_finish_tasks(worker_loop(0)));
    assert_true(loop_finish_tasks(worker_loop(1)));
    assert_grants("B");
    release(&second, 1);
}

TEST(a_result_reaches_the_next_waiter_and_is_gone_once_the_lock_is_free)
{
    struct holder holders[3];
    ask_in_order(holders, "AB");
    assert_grants("A");
    assert_null(holders[0].lock.previous_result);
    key_lock_release(&holders[0].lock, holders);
    assert_grants("B");
    assert_ptr_equal(holders[1].lock.previous_result, holders);
    key_lock_release(&holders[1].lock, holders);

    ask_in_order(&holders[2], "C");
    assert_grants("C");
    assert_null(holders[2].lock.previous_result);
    release(&holders[2], 1);
}

static void release_while_waiting(void)
{
    static struct holder holders[2];
    ask_in_order(holders, "AB");
    release(&holders[1], 1);
}

TEST(releasing_a_lock_that_is_not_held_stops_the_process)
{
    assert_aborts(release_while_waiting);
}

enum { ROUNDS = 3000 };

/* It has no lock of its own, so ThreadSanitizer and the total both show whether the key lock excludes. */
static unsigned shared_total;

struct adder {
    struct key_lock lock;
    unsigned rounds;
};

static void add_one(struct task *task)
{
    struct adder *adder = CONTAINER_OF(task, struct adder, lock.on_granted);
    unsigned total = shared_total;
    sched_yield();
    shared_total = total + 1;
    key_lock_release(&adder->lock, NULL);
    if (++adder->rounds == ROUNDS || !key_lock_acquire(&adder->lock, KEY_LOCK_MOVE, 0, SLICE("total")))
        loop_stop(adder->lock.loop);
}

static void *run_adder(void *loop)
{
    struct adder adder = { .lock = { .on_granted.run = add_one, .loop = loop, .is_exclusive = true } };
    if (key_lock_acquire(&adder.lock, KEY_LOCK_MOVE, 0, SLICE("total")))
        loop_run(loop);
    return NULL;
}

TEST(writers_on_different_threads_exclude_each_other)
{
    pthread_t threads[TEST_WORKERS];
    for (unsigned i = 0; i < TEST_WORKERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, run_adder, worker_loop(i)), 0);
    for (unsigned i = 0; i < TEST_WORKERS; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(shared_total, TEST_WORKERS * ROUNDS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOPOLOGY_TEST(a_free_lock_is_granted_by_a_task_and_not_on_the_spot),
        TOPOLOGY_TEST(readers_share_it_and_a_writer_waits_for_the_last),
        TOPOLOGY_TEST(no_reader_overtakes_a_waiting_writer),
        TOPOLOGY_TEST(other_keys_and_other_kinds_do_not_wait),
        TOPOLOGY_TEST(a_waiter_is_called_on_its_own_loop),
        TOPOLOGY_TEST(a_result_reaches_the_next_waiter_and_is_gone_once_the_lock_is_free),
        TOPOLOGY_TEST(releasing_a_lock_that_is_not_held_stops_the_process),
        TOPOLOGY_TEST(writers_on_different_threads_exclude_each_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
