/* Routes and failovers: the pool that a key ends in, and cycles. */
#include "base/text.h"
#include "config/routes.h"
#include "support/configs.h"

#define LISTENS POOL "    listen: 127.0.0.1:1\n"

enum { ROUNDS = 200, POOLS = 8, LETTERS_MAX = 5, KEYS = 1 << (LETTERS_MAX + 2) };

static const char *pool_of(const struct config *config, const char *key)
{
    return config->pools[routes_find_pool(config, 0, slice_of(key))].name;
}

static void the_longest_prefix_wins_and_routes_chain(void **state)
{
    (void)state;
    struct config *config = must_load(LISTENS "    routes: {s: short, 'session:': long}\n"
                                              "    failover: last\n"
                                              "  short: {backends: [a], routes: {sx: last}}\n"
                                              "  long: {backends: [a]}\n"
                                              "  last: {backends: [a], failover: next}\n");
    assert_string_equal(pool_of(config, "session:1"), "long");
    assert_string_equal(pool_of(config, "session:"), "long");
    assert_string_equal(pool_of(config, "session"), "short");
    assert_string_equal(pool_of(config, "sx1"), "last");
    assert_string_equal(pool_of(config, "Session:1"), "main");
    assert_string_equal(pool_of(config, ""), "main");
    assert_int_equal(config->pools[0].failover, FAILOVER_POOL);
    assert_int_equal(config->pools[0].failover_pool, config_find_pool(config, "last"));
    assert_int_equal(config_find_pool(config, "Last"), NO_POOL);
    assert_int_equal(config->warning_count, 0);
    config_release(config);
}

/* Each number from 2 on is another word of a and b: its binary digits after the first. */
static struct slice word_of(unsigned number, char *word)
{
    size_t size = 0;
    for (; number > 1; number /= 2)
        word[size++] = (char)('a' + number % 2);
    return (struct slice){ word, size };
}

static struct config *random_routes(uint32_t seed)
{
    struct text yaml = { 0 };
    text_add(&yaml, SLICE(LISTENS "    routes:\n"));
    for (unsigned number = 2; number < 2 << LETTERS_MAX; number++) {
        char word[LETTERS_MAX];
        struct slice prefix = word_of(number, word);
        seed = seed * 1664525 + 1013904223;
        if (seed >> 29 == 0)
            text_printf(&yaml, "      %.*s: p%u\n", (int)prefix.size, prefix.data, (seed >> 16) % POOLS);
    }
    for (unsigned i = 0; i < POOLS; i++)
        text_printf(&yaml, "  p%u: {backends: [a]}\n", i);
    struct config *config = must_load(yaml.data);
    text_free(&yaml);
    return config;
}

static size_t route_by_scanning(const struct pool_config *pool, struct slice key)
{
    for (size_t i = 0; i < pool->route_count; i++)
        if (slice_starts_with(key, pool->routes[i].prefix))
            return pool->routes[i].pool;
    return 0;
}

static void the_search_agrees_with_a_scan(void **state)
{
    (void)state;
    for (uint32_t seed = 0; seed < ROUNDS; seed++) {
        struct config *config = random_routes(seed);
        for (unsigned number = 1; number < KEYS; number++) {
            char word[LETTERS_MAX + 2];
            struct slice key = word_of(number, word);
            assert_int_equal(routes_find_pool(config, 0, key), route_by_scanning(config->pools, key));
        }
        config_release(config);
    }
}

static void a_cycle_is_refused(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    routes: {a: main}\n", 4,
          "pools.main.routes: routes and failovers form a cycle: main -> main" },
        { POOL "    failover: main\n", 4,
          "pools.main.failover: routes and failovers form a cycle: main -> main" },
        { LISTENS
          "    routes: {x: b}\n  b: {backends: [a], routes: {y: c}}\n  c: {backends: [a], failover: b}\n",
          7, "cycle: b -> c -> b" },
        { LISTENS "  b: {backends: [a], failover: c}\n  c: {backends: [a], failover: b}\n", 6,
          "cycle: b -> c -> b" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_longest_prefix_wins_and_routes_chain),
        cmocka_unit_test(the_search_agrees_with_a_scan),
        cmocka_unit_test(a_cycle_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
