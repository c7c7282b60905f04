/* Threads that give memory back at the same moment. It needs a process that has never done so. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/heap.h"
#include "support/slices.h"

enum { THREADS = 2, ROUNDS = 100 };

static atomic_int ready;

static void *give_back_with_the_others(void *unused)
{
    heap_free_slowly(heap_alloc(MB), MB);
    ready++;
    while (ready < THREADS)
        sched_yield();
    heap_free_idle();
    return NULL;
}

static int give_back_on_every_thread(void)
{
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) {
        if (pthread_create(&threads[i], NULL, give_back_with_the_others, NULL) != 0)
            return 1;
    }
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    return 0;
}

/* The race needs another allocator in place of glibc's, as under AddressSanitizer. */
TEST(threads_may_make_their_first_sweep_together)
{
    for (int round = 0; round < ROUNDS; round++) {
        pid_t child = fork();
        assert_true(child >= 0);
        if (child == 0)
            _exit(give_back_on_every_thread());
        int status;
        assert_int_equal(waitpid(child, &status, 0), child);
        assert_int_equal(status, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_may_make_their_first_sweep_together),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
