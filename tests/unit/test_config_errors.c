/* Each mistake in a native file gets its line, its key and what was expected. */
#include "support/configs.h"

#define BACKENDS "pools:\n  main:\n    backends:\n"
#define LISTENS POOL "    listen: 127.0.0.1:1\n"

static void shape(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { "", 1, "the file is empty" },
        { "# nothing\n---\n", 1, "the file is empty" },
        { "words", 1, "expected a mapping with keys such as \"pools:\", got \"words\"" },
        { "workers: 2", 1, "the key \"pools\" is missing" },
        { "pools: {}", 1, "pools: expected a mapping from each pool's name" },
        { "pools:\n  - main", 1, "got a list" },
        { "pools:\n  main:\n", 2, "pools.main: expected a mapping" },
        { "pools:\n  backends: [a]", 2, "belongs one level deeper" },
        { "pools:\n  main: {timeout: 1s}", 2, "pools.main: the key \"backends\" is missing" },
        { "pools:\n  main:\n    backends: []", 3,
          "pools.main.backends: expected a list of at least one backend" },
        { BACKENDS, 3, "got nothing" },
        { BACKENDS "      - a\n      -\n", 5, "expected host:port" },
        { BACKENDS "      - name: a\n", 4, "the key \"address\" is missing" },
        { POOL "    listen: []\n", 4, "no pool listens" },
        { POOL "  other: {backends: [a]}\n", 2, "no pool listens" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void unknown_words(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    timeuot: 1s\n", 4, "pools.main.timeuot: unknown key; did you mean \"timeout\"?" },
        { POOL "    max-value: 1MB\n", 4, "did you mean \"max_value\"?" },
        { POOL "    servers: []\n", 4, "did you mean \"backends\"?" },
        { POOL "    zzz: 1\n", 4, "unknown key; expected one of backends, listen," },
        { POOL "    workers: 1\n", 4, "belongs at the top level" },
        { POOL "timeout: 1s\n", 4, "belongs in a pool" },
        { "pool: {main: {backends: [a]}}", 1, "did you mean \"pools\"?" },
        { "max_memry: &size 8MB\n" POOL "    max_value: *size\n", 1, "did you mean \"max_memory\"?" },
        { BACKENDS "      - {address: a, wieght: 2}\n", 4,
          "backends.wieght: unknown key; did you mean \"weight\"?" },
        { POOL "    placement: katama\n", 4, "did you mean \"ketama\"?" },
        { POOL "    hash: sha1\n", 4, "expected murmur3, " },
        { POOL "    on_read_error: fail\n", 4, "expected miss or error, got \"fail\"" },
        { POOL "    failover: nxet\n", 4, "did you mean \"next\"?" },
        { POOL "    routes:\n      a: sesions\n  sessions: {backends: [a]}", 5,
          "did you mean \"sessions\"?" },
        { POOL "    routes: {a: zzz}\n", 4, "no pool is named \"zzz\"" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void values(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    timeout: 400\n", 4,
          "pools.main.timeout: expected a duration with a unit (ms, s, m, h or d), such as 400ms" },
        { POOL "    max_value: 32\n", 4, "such as 32KB or 32MB" },
        { POOL "    timeout: 0s\n", 4, "expected a duration from 1ms to 24h" },
        { POOL "    timeout: -1s\n", 4, "expected a duration" },
        { POOL "    timeout: 1e300h\n", 4, "expected a duration" },
        { POOL "    timeout: 1,5s\n", 4, "expected a duration" },
        { POOL "    timeout: nans\n", 4, "expected a duration" },
        { POOL "    timeout: 1MB\n", 4, "expected a duration" },
        { POOL "    timeout: 1h30\n", 4, "expected a duration from" },
        { POOL "    timeout: 30m1h\n", 4, "expected a duration from" },
        { POOL "    timeout: 1m1m\n", 4, "expected a duration from" },
        { POOL "    timeout: 1h-30m\n", 4, "expected a duration from" },
        { POOL "    timeout: -1h90m\n", 4, "expected a duration from" },
        { POOL "    timeout: 1d1s\n", 4, "expected a duration from" },
        { POOL "    timeout: 1hh\n", 4, "expected a duration from" },
        { POOL "    max_value: 1MB1KB\n", 4, "expected a size from" },
        { POOL "    max_value: 1Mib2\n", 4, "expected a size from" },
        { POOL "    timeout:\n", 4, "got nothing" },
        { POOL "    max_value: 1025MB\n", 4, "expected a size from 1KB to 1GB" },
        { POOL "    failover_ttl: 721h\n", 4, "from 1s to 720h" },
        { POOL "    connections: 65\n", 4, "a whole number from 1 to 64" },
        { POOL "    connections: 1.5\n", 4, "a whole number" },
        { POOL "    connections: 4294967297\n", 4, "a whole number" },
        { POOL "    allow_flush: maybe\n", 4, "expected true or false" },
        { POOL "    hash_tag: {}\n", 4, "two bytes in quotes" },
        { POOL "    point_name: {name}\n", 4, "in quotes" },
        { POOL "    socket_mode: 888\n", 4, "in octal" },
        { POOL "    listen: 22122\n", 4, "write 127.0.0.1:22122" },
        { POOL "    listen:\n      - /a\n      - localhost\n", 6, "has no port" },
        { POOL "    routes: {'': main}\n", 4, "a key prefix of 1 to 250 bytes" },
        { POOL "    routes: [a]\n", 4, "a mapping from key prefixes to pools" },
        { POOL "    tls: {cert: a.pem}\n", 4, "the key \"key\" is missing" },
        { POOL "    tls: true\n", 4, "expected a mapping with keys such as \"cert:\"" },
        { POOL "    tls:\n", 4, "got nothing" },
        { POOL "    backend_tls:\n", 4, "got nothing" },
        { POOL "    backend_tls: {key: a.key}\n", 4, "the key \"cert\" is missing" },
        { POOL "workers: 0\n", 4, "expected auto or a whole number from 1 to 64" },
        { POOL "max_connections: 20,000\n", 4, "a whole number" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void names(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { BACKENDS "      - {address: a, name: \"a\\r\\nSTAT b\"}\n", 4,
          "no control character, got \"a\\x0d\\x0aSTAT b\"" },
        { BACKENDS "      - {address: a, name: \"\\u009b2J\"}\n", 4, "no control character" },
        { BACKENDS "      - {address: a, name: \"a\\0b\"}\n", 4, "control character 0x00" },
        { BACKENDS "      - {address: a, name: ''}\n", 4, "expected a name" },
        { "pools: {\"\\e[2J\": {backends: [a]}}", 1, "pools.\\x1b[2J: expected a name" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void duplicates(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    backends: [a]\n", 4, "duplicate key \"backends\"; the first is on line 3" },
        { POOL "    Backends: [a]\n", 4, "duplicate key; the first is on line 3" },
        { POOL "  main: {backends: [a]}\n", 4, "duplicate key \"main\"" },
        { BACKENDS "      - a\n      - a:11211\n", 5,
          "duplicate backend name \"a:11211\"; the first is on line 4" },
        { BACKENDS "      - {address: a, name: n}\n      - {address: b, name: n}\n", 5,
          "duplicate backend name \"n\"" },
        { BACKENDS "      - a\n      - {address: b, name: a}\n    placement: ketama\n", 5,
          "duplicate backend name \"a\"" },
        { POOL "    listen:\n      - '[::1]:1'\n      - '[0::1]:1'\n", 6, "duplicate listen address" },
        { LISTENS "  b: {backends: [a], listen: 127.0.0.1:1}\n", 5,
          "pools.b.listen: duplicate listen address" },
        { LISTENS "  b: {backends: [a], listen: 0.0.0.0:1}\n", 4, "is part of 0.0.0.0:1 on line 5" },
        { LISTENS "metrics: 127.0.0.1:1\n", 5, "metrics: duplicate listen address" },
        { POOL "metrics: 127.0.0.1:22122\n", 4, "metrics: duplicate listen address" },
        { POOL "metrics: /a\ntwemproxy_stats: /a\n", 5, "twemproxy_stats: duplicate listen address" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void placement_rules_get_their_lines(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    placement: modulo\n    points: 5\n", 5, "pools.main.points: " },
        { POOL "    placement: ketama\n    hash: murmur3_64\n", 5, "pools.main.hash: " },
        { POOL "    points: 2000000000\n", 4, "pools.main.points: " },
        { BACKENDS "      - a\n      - address: b\n        weight: 1e18\n", 6, "backends.weight: " },
        { BACKENDS "      - {address: a, weight: 0}\n", 4, "expected a number above 0" },
        { BACKENDS "      - {address: a, weight: .nan}\n", 4, "expected a number above 0" },
        { BACKENDS "      - {address: a, slots: 1-5}\n      - {address: b, slots: 5}\n    placement: slots\n",
          5, "backends.slots: " },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void combinations(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    copies: 3\n", 4, "3 copies need as many backends, and the pool has 2" },
        { POOL "    copies: 17\n", 4, "from 1 to 16, or all" },
        { POOL "    copies: 2\n    failover: next\n", 5, "cannot be combined with copies" },
        { LISTENS "    copies: 2\n    failover: b\n  b: {backends: [a]}\n", 6,
          "cannot be combined with copies" },
        { POOL "    placement: random\n    copies: 2\n", 5,
          "copies: cannot be combined with placement: random" },
        { POOL "    placement: random\n    warmup: 1m\n", 5,
          "warmup: cannot be combined with placement: random" },
        { LISTENS "    placement: random\n    failover: b\n  b: {backends: [a]}\n", 6, "placement: random" },
        { LISTENS "    failover: b\n  b: {backends: [a, b], copies: 2}\n", 5, "because it has copies" },
        { LISTENS "    failover: b\n  b: {backends: [a], warmup: 1m}\n", 5, "because it has warmup" },
        { LISTENS "    failover: b\n  b: {backends: [a], placement: random}\n", 5,
          "because it has placement: random" },
        { LISTENS "    failover: b\n  b: {backends: [a], routes: {x: c}}\n  c: {backends: [a]}\n", 5,
          "because it has routes" },
        { LISTENS "    failover: b\n  b: {backends: [a], failover: c}\n  c: {backends: [a]}\n", 5,
          "a failover pool of its own" },
        { LISTENS "    failover: next\n  next: {backends: [a]}\n", 5, "both a keyword and a pool's name" },
        { BACKENDS "      - a\n      - {address: A, name: b}\n    copies: 2\n", 5,
          "copies could share one server" },
        { POOL "    listen: 127.0.0.2:11211\n", 3, "the pool itself listens on 127.0.0.2:11211" },
        { POOL "    max_value: 9MB\nmax_memory: 8MB\n", 4, "does not fit in max_memory, which is 8MB" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void warnings(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { LISTENS "  idle: {backends: [a]}\n", 5, "pools.idle: this pool has no listen" },
        { BACKENDS "      - a\n      - {address: a, name: b}\n", 5, "are both at a:11211" },
        { BACKENDS "      - {address: a, name: 'b '}\n", 4, "starts or ends with a space" },
        { POOL "    placement: ketama\n    hash: crc16\n", 5, "pools.main.hash: " },
        { POOL "    max_value: 1GB\n", 4, "would pass max_memory" },
        { POOL "    socket_mode: 600\n", 4, "has no effect" },
        { LISTENS "    routes: {'a*': b}\n  b: {backends: [a]}\n", 5, "no pattern" },
        { LISTENS "    failover: b\n  b: {backends: [a], tls: {cert: a, key: b}}\n", 6, "has no effect" },
    };
    assert_each_warns(CASES, COUNT_OF(CASES));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shape),        cmocka_unit_test(unknown_words),
        cmocka_unit_test(values),       cmocka_unit_test(names),
        cmocka_unit_test(duplicates),   cmocka_unit_test(placement_rules_get_their_lines),
        cmocka_unit_test(combinations), cmocka_unit_test(warnings),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
