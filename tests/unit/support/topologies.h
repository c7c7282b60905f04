/* A runtime and a topology with no threads and no sockets. Tasks run only when a test asks for them. */
#pragma once

#include "configs.h"
#include "slices.h"
#include "topology/topology.h"

enum { TEST_WORKERS = 2 };

/* Between set_up_topology and tear_down_topology, which are cmocka's fixtures. */
extern struct topology *topology;

int set_up_topology(void **state);
int tear_down_topology(void **state);

#define TOPOLOGY_TEST(name) cmocka_unit_test_setup_teardown(name, set_up_topology, tear_down_topology)

/* Publishes a generation of that file, and returns its first pool. Its backends must have IP addresses. */
const struct pool *publish(const char *yaml);

/* The same in its two steps, the slow one and the quick one. */
struct generation *build_generation(const char *yaml);
const struct pool *publish_generation(struct generation *generation);

/* Runs every loop's tasks, until none is left. */
void run_tasks(void);

/* Reports failures until the backend is down. */
void take_down(struct backend *backend);

/* Returns a key whose first owner is that backend. It lasts until the next call. */
struct slice key_owned_by(const struct pool *pool, const struct backend *backend);

/* Fails the test unless the function fails an ASSERT. It runs in a child process. */
void assert_aborts(void (*function)(void));
