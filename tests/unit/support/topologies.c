#include "topologies.h"

#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/health.h"
#include "route/route.h"
#include "topology/generation_build.h"

struct topology *topology;

int set_up_topology(void **state)
{
    log_set_level(LOG_ERROR);
    struct runtime *runtime = runtime_new(TEST_WORKERS);
    topology = runtime ? topology_new(runtime) : NULL;
    return topology ? 0 : -1;
}

int tear_down_topology(void **state)
{
    struct runtime *runtime = topology->runtime;
    topology_free(topology);
    runtime_free(runtime);
    heap_trim();
    return 0;
}

struct generation *build_generation(const char *yaml)
{
    struct error error;
    struct config *config = must_load(yaml);
    struct generation *loaded = generation_load(topology->runtime, config, &error);
    assert_non_null(loaded);
    struct generation *generation = generation_build(loaded, topology->current, NULL, &error);
    generation_free(loaded);
    config_release(config);
    assert_non_null(generation);
    return generation;
}

const struct pool *publish_generation(struct generation *generation)
{
    assert_true(generation_finish(generation, topology));
    route_build_chains(generation);
    topology_publish(topology, generation);
    return topology->current->pools;
}

const struct pool *publish(const char *yaml)
{
    return publish_generation(build_generation(yaml));
}

void run_tasks(void)
{
    runtime_finish_tasks(topology->runtime);
}

void take_down(struct backend *backend)
{
    for (unsigned i = 0; i < backend->failure_limit; i++)
        health_note_failure(backend, ON_OPEN_CONNECTION, "a test");
    assert_false(backend_is_up(backend));
}

struct slice key_owned_by(const struct pool *pool, const struct backend *backend)
{
    static char key[16];
    unsigned number = 0;
    do {
        assert_in_range(number, 0, 1000);
        snprintf(key, sizeof key, "key%u", number++);
    } while (layout_owner(pool->layout, slice_of(key)) != backend);
    return slice_of(key);
}

void assert_aborts(void (*function)(void))
{
    int log[2], status;
    assert_int_equal(pipe(log), 0);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 });
        dup2(log[1], STDERR_FILENO);
        function();
        _exit(EXIT_SUCCESS);
    }
    close(log[1]);
    char line[KB] = "";
    assert_true(read(log[0], line, sizeof line - 1) > 0);
    assert_int_equal(waitpid(child, &status, 0), child);
    close(log[0]);
    assert_non_null(strstr(line, "assertion failed"));
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}
