/* twemproxy's format, and its conversion. */
#include <glob.h>

#include "config/twemproxy/convert.h"
#include "support/configs.h"

#define SERVERS "alpha:\n  listen: 127.0.0.1:1\n  servers:\n"
#define ALPHA SERVERS "   - a:11211:1\n"

#define EVERY_KEY                                                                                            \
    "alpha:\n  listen: /run/a b 0660\n  hash: crc32a\n  hash_tag: '\"\\'\n  distribution: modula\n"          \
    "  timeout: 400\n  backlog: 5\n  client_connections: 6\n  server_connections: 7\n  preconnect: true\n"   \
    "  tcpkeepalive: true\n  reuseport: true\n  auto_eject_hosts: true\n  server_failure_limit: 8\n"         \
    "  server_retry_timeout: 90\n  redis: false\n  redis_db: 0\n  servers: ['a:1:1']\n"

#define EVERY_SERVER                                                                                         \
    SERVERS "   - zz:11211:2\n   - b:11212:1\n   - c:1:3  y\n   - /run/s:4\n   - /run/s 2:5 010\n"           \
            "   - ::1:11211:6\n   - ::1:11212:7\n   - d:11211:8 d:11211\n"

static void defaults(void **state)
{
    (void)state;
    struct config *config = must_load(ALPHA);
    const struct pool_config *pool = config->pools;
    assert_int_equal(config->dialect, DIALECT_TWEMPROXY);
    assert_string_equal(config->twemproxy_stats->text, "127.0.0.1:22222");
    assert_true(config->max_memory == GB && config->log_level == LOG_INFO && !config->warning_count);
    assert_int_equal(pool->placement.kind, PLACEMENT_KETAMA);
    assert_string_equal(pool->placement.hash->name, "fnv1a_64");
    assert_true(pool->timeout == SECOND && pool->failure_limit == 2 && pool->failover == FAILOVER_NONE);
    assert_true(pool->copies == 1 && pool->connections == 1 && pool->failover_pool == NO_POOL);
    config_release(config);
}

static void every_key(void **state)
{
    (void)state;
    struct config *config = must_load(EVERY_KEY);
    struct config *native = must_load(
        "pools: {alpha: {listen: /run/a b, socket_mode: 660, hash: crc32, hash_tag: '\"\\', placement: "
        "modulo,"
        " timeout: 400ms, backlog: 5, client_connections: 6, connections: 7, tcp_keepalive: true,"
        " reuse_port: true, failover: next, failure_limit: 8, probe_interval: 90ms, backends: ['a:1']}}");
    assert_same_pool(config, native, 0);
    config_release(config);
    config_release(native);
}

static void numbers_that_only_twemproxy_takes_are_brought_into_range(void **state)
{
    (void)state;
    struct config *config = must_load(ALPHA "  timeout: 0\n  backlog: 0\n  server_failure_limit: 0\n"
                                            "  server_connections: 500\n  server_retry_timeout: 30000\n");
    const struct pool_config *pool = config->pools;
    assert_true(pool->timeout == SECOND && pool->backlog == 1 && pool->failure_limit == 1);
    assert_true(pool->connections == CONNECTIONS_MAX && pool->probe_interval == SECOND);
    assert_int_equal(config->warning_count, 1);
    config_release(config);
}

static void servers_sort_by_the_length_and_bytes_of_their_labels(void **state)
{
    (void)state;
    static const struct {
        const char *label, *name, *address;
        double weight;
    } EXPECTED[] = {
        { "y", "y", "c:1", 3 },
        { "zz", "zz:11211", "zz:11211", 2 },
        { "010", "010", "/run/s 2", 5 },
        { "::1", "::1", "[::1]:11211", 6 },
        { "/run/s:", "/run/s", "/run/s", 4 },
        { "b:11212", "b:11212", "b:11212", 1 },
        { "d:11211", "d:11211", "d:11211", 8 },
        { "::1:11212", "::1:11212", "[::1]:11212", 7 },
    };
    struct config *config = must_load(EVERY_SERVER);
    const struct member_list *members = config->members;
    assert_int_equal(members->count, COUNT_OF(EXPECTED));
    for (size_t i = 0; i < COUNT_OF(EXPECTED); i++) {
        assert_string_equal(members->at[i].label, EXPECTED[i].label);
        assert_string_equal(members->at[i].name, EXPECTED[i].name);
        assert_string_equal(members->addresses[i].text, EXPECTED[i].address);
        assert_true(members->at[i].weight == EXPECTED[i].weight);
    }
    config_release(config);
}

static void pools_may_share_settings_and_have_any_name(void **state)
{
    (void)state;
    struct config *config = must_load("common: &c {timeout: 5, servers: ['a:1:1']}\n"
                                      "workers: &w {<<: *c, listen: /a}\nother: {<<: *w, listen: /b}\n");
    assert_int_equal(config->pool_count, 2);
    assert_int_equal(config->pools[1].timeout, 5 * MILLISECOND);
    config_release(config);
    config = must_load("servers: &s ['a:1:1']\nlisten: {listen: /a, servers: *s}\n");
    assert_string_equal(config->pools->name, "listen");
    config_release(config);
    config = must_load("pools: {listen: /a, servers: ['a:1:1']}");
    assert_int_equal(config->dialect, DIALECT_TWEMPROXY);
    config_release(config);
}

static void mistakes(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { ALPHA "  zzz: 1\n  redis: True\n", 6, "pool \"alpha\" is a Redis pool" },
        { ALPHA "  redis: true\n", 5, "the file has no memcached pool" },
        { ALPHA "beta: {redis: true}\n", 5, "give --skip-redis" },
        { ALPHA "  redis: maybe\n", 5, "expected true or false" },
        { ALPHA "  redis_auth: x\n", 5, "it is for Redis pools" },
        { ALPHA "  timeout: 1s\n", 5, "alpha.timeout: expected a whole number of milliseconds" },
        { ALPHA "  hash: murmur3\n", 5, "did you mean \"murmur\"?" },
        { ALPHA "  distribution: modulo\n", 5, "did you mean \"modula\"?" },
        { ALPHA "  auto_eject_host: true\n", 5, "did you mean \"auto_eject_hosts\"?" },
        { ALPHA "  server_connections: 0\n", 5, "a whole number from 1" },
        { ALPHA "  warmup: 1m\n", 5, "chashd convert" },
        { ALPHA "metrics: 127.0.0.1:2\n", 5, "chashd convert" },
        { "main: {listen: /a, backends: [a]}", 1, "the pools go under \"pools:\"" },
        { "alpha: {servers: ['a:1:1']}", 1, "the key \"listen\" is missing" },
        { "alpha: {listen: /a}", 1, "the key \"servers\" is missing" },
        { "alpha: {listen: /a, servers: []}", 1, "got an empty list" },
        { "alpha: {listen: /a 999, servers: ['a:1:1']}", 1, "a mode in octal" },
        { SERVERS "   - a:11211\n", 4, "expected host:port:weight" },
        { SERVERS "   - a\n", 4, "expected host:port:weight" },
        { SERVERS "   - {address: a}\n", 4, "expected host:port:weight" },
        { SERVERS "   - a:1:0\n", 4, "a whole weight from 1" },
        { SERVERS "   - a:1:1.5\n", 4, "a whole weight from 1" },
        { SERVERS "   - a:1:1 two words\n", 4, "a whole weight from 1" },
        { SERVERS "   - zz:1:1\n   - a:1:2000000\n", 5, "alpha.servers.weight: " },
        { ALPHA "   - b:1:1 a\n", 5, "duplicate backend name \"a\"; the first is on line 4" },
        { ALPHA "beta: {listen: 127.0.0.1:1, servers: ['a:1:1']}\n", 5, "duplicate listen address" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

#define FLAT "listen: /a\nhash: md5\nservers:\n- a:1:1\n"
#define INDENTED "  listen: /b\n  servers:\n   - a:1:1\n"

static void a_lost_name_or_indentation_is_named(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { "alpha:\n" FLAT, 2, "listen: this line has lost its indentation" },
        { "alpha:\n  listen: /a\nservers:\n - a:1:1\n", 3, "indented under its name, here \"alpha:\"" },
        { ALPHA "timeout: 400\n", 5, "timeout: this line has lost its indentation" },
        { ALPHA "beta:\n" FLAT, 6, "here \"beta:\"" },
        { "alpha:\n" FLAT "beta:\n" FLAT, 7, "the pools may have lost their indentation" },
        { "alpha:\n  listen: /a\nhash: md5\n\n  servers: []\n", 5,
          "the line before may have lost its indentation" },
        { ALPHA "hash_tag: '{}'\n  timeout: 5\n", 6, "the line before may have lost its indentation" },
        { SERVERS "- a:1:1\n", 4, "this line may have lost its indentation" },
        { FLAT, 1, "the pool's name is missing" },
        { "# alpha:\n" INDENTED, 2, "the pool's name is missing" },
        { INDENTED ALPHA, 4, "a pool's name may be missing at its top" },
        { ALPHA INDENTED, 5, "if another pool starts here or just above, its name is missing" },
        { "listen: /a\nbackends: [a]\n", 1, "under \"pools:\"" },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

/* Takes `config`. */
static void assert_converts(struct config *config)
{
    struct text text = { 0 };
    config_convert(config, &text);
    struct config *native = must_load(text.data);
    assert_int_equal(native->dialect, DIALECT_NATIVE);
    assert_int_equal(native->pool_count, config->pool_count);
    for (size_t i = 0; i < config->pool_count; i++)
        assert_same_pool(config, native, i);
    config_release(config);
    config_release(native);
    text_free(&text);
}

static void conversion_keeps_every_setting(void **state)
{
    (void)state;
    static const char *const FILES[] = {
        EVERY_KEY,
        EVERY_SERVER,
        ALPHA "  distribution: random\n  hash: md5\n  hash_tag: '{}'\n  auto_eject_hosts: true\n",
        ("\"a\\u2028\\\"b: #\": {listen: '::1:5', hash_tag: \"\\n\\x7f\", servers: [\"a:1:1 "
         "\\ufeff\\U0001F600\"]}"),
        "alpha: {listen: '0.0.0.0:22222', timeout: 2147483647, servers: ['a:1:1']}",
    };
    for (size_t i = 0; i < COUNT_OF(FILES); i++)
        assert_converts(must_load(FILES[i]));

    glob_t found;
    assert_int_equal(glob("tests/placement/twemproxy-*.yml", 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct error error;
        assert_converts(config_load(found.gl_pathv[i], (struct config_options){ 0 }, &error));
    }
    globfree(&found);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults),
        cmocka_unit_test(every_key),
        cmocka_unit_test(numbers_that_only_twemproxy_takes_are_brought_into_range),
        cmocka_unit_test(servers_sort_by_the_length_and_bytes_of_their_labels),
        cmocka_unit_test(pools_may_share_settings_and_have_any_name),
        cmocka_unit_test(mistakes),
        cmocka_unit_test(a_lost_name_or_indentation_is_named),
        cmocka_unit_test(conversion_keeps_every_setting),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
