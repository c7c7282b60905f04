/* What each key of a native file sets, and its default. */
#include <stdio.h>
#include <unistd.h>

#include "config/dialect.h"
#include "support/configs.h"

static void defaults(void **state)
{
    (void)state;
    struct config *config = must_load(POOL);
    const struct pool_config *pool = config->pools;
    assert_int_equal(config->dialect, DIALECT_NATIVE);
    assert_int_equal(config->workers, 0);
    assert_int_equal(config->log_level, LOG_INFO);
    assert_true(!config->metrics && !config->twemproxy_stats && !config->warning_count);
    assert_int_equal(config->max_connections, 20000);
    assert_int_equal(config->max_memory, GB);
    assert_int_equal(pool->listen_count, 1);
    assert_string_equal(pool->listen[0].text, "127.0.0.1:22122");
    assert_int_equal(pool->backlog, 1024);
    assert_true(!pool->socket_mode && !pool->reuse_port && !pool->tcp_keepalive && !pool->client_connections);
    assert_true(!pool->tls.enabled && !pool->backend_tls.enabled);
    assert_int_equal(pool->placement.kind, PLACEMENT_RING);
    assert_true(!pool->placement.hash && !pool->placement.hash_tag && !pool->placement.points);
    assert_int_equal(pool->connections, 1);
    assert_int_equal(pool->timeout, SECOND);
    assert_int_equal(pool->max_value, 32 * MB);
    assert_true(pool->allow_flush);
    assert_int_equal(pool->on_read_error, READ_ERROR_MISS);
    assert_int_equal(pool->failure_limit, 3);
    assert_int_equal(pool->probe_interval, SECOND);
    assert_int_equal(pool->failover, FAILOVER_NONE);
    assert_int_equal(pool->failover_pool, NO_POOL);
    assert_int_equal(pool->failover_ttl, 5 * MINUTE);
    assert_int_equal(pool->journal_limit, 100000);
    assert_int_equal(pool->journal_overflow, OVERFLOW_KEEP);
    assert_true(!pool->warmup && pool->copies == 1 && !pool->route_count);
    config_release(config);
}

static void top_level_keys(void **state)
{
    (void)state;
    struct config *config =
        must_load(POOL "workers: 3\nlog_level: debug\nmetrics: \"[::1]:9\"\n"
                       "twemproxy_stats: localhost:8\nmax_connections: 7\nmax_memory: 2GB\n");
    assert_int_equal(config->workers, 3);
    assert_int_equal(config->log_level, LOG_DEBUG);
    assert_string_equal(config->metrics->text, "[::1]:9");
    assert_string_equal(config->twemproxy_stats->text, "localhost:8");
    assert_int_equal(config->max_connections, 7);
    assert_int_equal(config->max_memory, 2 * GB);
    config_release(config);
}

static void pool_keys(void **state)
{
    (void)state;
    struct config *config = must_load(
        "pools: {main: {backends: [a], listen: [/run/a, localhost:1], socket_mode: 0o660, backlog: 5,"
        " reuse_port: true, tcp_keepalive: true, client_connections: 6, placement: groupcache, hash: md5,"
        " hash_tag: '<>', points: 7, point_name: '{i}.{name}', connections: 8, timeout: 9ms, max_value: 10KB,"
        " allow_flush: false, on_read_error: error, failure_limit: 11, probe_interval: 12s, failover: next,"
        " failover_ttl: 13m, journal_limit: 14, journal_overflow: flush, warmup: 15h}}");
    const struct pool_config *pool = config->pools;
    assert_true(pool->listen_count == 2 && pool->listen[0].is_unix && pool->listen[1].port == 1);
    assert_int_equal(pool->socket_mode, 0660);
    assert_true(pool->backlog == 5 && pool->reuse_port && pool->tcp_keepalive &&
                pool->client_connections == 6);
    assert_int_equal(pool->placement.kind, PLACEMENT_GROUPCACHE);
    assert_string_equal(pool->placement.hash->name, "md5");
    assert_string_equal(pool->placement.hash_tag, "<>");
    assert_int_equal(pool->placement.points, 7);
    assert_string_equal(pool->placement.point_name, "{i}.{name}");
    assert_true(pool->connections == 8 && pool->timeout == 9 * MILLISECOND && pool->max_value == 10 * KB);
    assert_true(!pool->allow_flush && pool->on_read_error == READ_ERROR_ERROR && pool->failure_limit == 11);
    assert_true(pool->probe_interval == 12 * SECOND && pool->failover == FAILOVER_NEXT);
    assert_true(pool->failover_ttl == 13 * MINUTE && pool->journal_limit == 14);
    assert_true(pool->journal_overflow == OVERFLOW_FLUSH && pool->warmup == 15 * HOUR);
    config_release(config);
}

static void every_hash_can_be_named(void **state)
{
    (void)state;
    for (const struct hash *hash = HASHES; hash->name; hash++) {
        char yaml[128];
        snprintf(yaml, sizeof yaml, POOL "    hash: %s\n", hash->name);
        struct config *config = must_load(yaml);
        assert_ptr_equal(config->pools->placement.hash, hash);
        config_release(config);
    }
}

static void units(void **state)
{
    (void)state;
    static const struct {
        const char *duration, *size;
        micros timeout;
        size_t max_value;
    } CASES[] = {
        { "1.5s", "1.5MB", 1500 * MILLISECOND, 1536 * KB },
        { "250 MS", "64 kb", 250 * MILLISECOND, 64 * KB },
        { "' 2m '", "1MiB", 2 * MINUTE, MB },
        { "0.001s", "2048B", MILLISECOND, 2 * KB },
        { "24h", "1G", 24 * HOUR, GB },
        { "1d", "1Gi", 24 * HOUR, GB },
        { "0.5D", "0.5GiB", 12 * HOUR, 512 * MB },
        { "1h30m", "64Mi", 90 * MINUTE, 64 * MB },
        { "1h0m0s", "512Ki", HOUR, 512 * KB },
        { "1m 2.5s 3ms", "3 kib", 62503 * MILLISECOND, 3 * KB },
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        char yaml[256];
        snprintf(yaml, sizeof yaml, POOL "    timeout: %s\n    max_value: %s\n", CASES[i].duration,
                 CASES[i].size);
        struct config *config = must_load(yaml);
        assert_int_equal(config->pools->timeout, CASES[i].timeout);
        assert_int_equal(config->pools->max_value, CASES[i].max_value);
        config_release(config);
    }
}

static void names_and_labels_are_as_written(void **state)
{
    (void)state;
    static const char *const EXPECTED[][2] = {
        { "Host:11211", "Host" },   { "host:11212", "host:11212" },
        { "[::1]:11211", "[::1]" }, { "/run/a", "/run/a:" },
        { "010", "010" },           { "no", "no" },
    };
    struct config *config = must_load("pools: {main: {backends: [Host, host:11212, '[::1]', /run/a,"
                                      " {address: b, name: 010, weight: 0.5}, {address: c, name: no}]}}");
    const struct member *members = config->members->at;
    for (size_t i = 0; i < COUNT_OF(EXPECTED); i++) {
        assert_string_equal(members[i].name, EXPECTED[i][0]);
        assert_string_equal(members[i].label, EXPECTED[i][1]);
        assert_true(members[i].weight == (i == 4 ? 0.5 : 0));
    }
    config_release(config);
}

static void tls_paths_start_from_the_file(void **state)
{
    (void)state;
    struct config *config = must_load(POOL "    tls: {cert: a.pem, key: keys/a.key, ca: /ca.pem}\n"
                                           "    backend_tls: {server_name: cache}\n");
    const struct pool_config *pool = config->pools;
    assert_true(pool->tls.enabled && pool->backend_tls.enabled);
    assert_string_equal(pool->tls.cert, "/etc/chashd/a.pem");
    assert_string_equal(pool->tls.key, "/etc/chashd/keys/a.key");
    assert_string_equal(pool->tls.ca, "/ca.pem");
    assert_string_equal(pool->backend_tls.server_name, "cache");
    assert_null(pool->backend_tls.ca);
    config_release(config);

    char folder[4 * KB], expected[5 * KB];
    struct error error;
    snprintf(expected, sizeof expected, "%s/conf/ca.pem", getcwd(folder, sizeof folder));
    config = config_parse(SLICE(POOL "    backend_tls: {ca: ca.pem}\n"), "conf/a.yml", &error);
    assert_string_equal(config->pools->backend_tls.ca, expected);
    config_release(config);
}

static void backend_tls_may_be_a_flag(void **state)
{
    (void)state;
    static const char *const FILES[] = { POOL "    backend_tls: no\n", POOL "    backend_tls: true\n",
                                         POOL "    backend_tls: {}\n" };
    for (size_t i = 0; i < COUNT_OF(FILES); i++) {
        struct config *config = must_load(FILES[i]);
        assert_int_equal(config->pools->backend_tls.enabled, i > 0);
        config_release(config);
    }
}

static void the_default_max_value_shrinks_to_fit(void **state)
{
    (void)state;
    struct config *config = must_load(POOL "max_memory: 8MB\n");
    assert_int_equal(config->pools->max_value, 4 * MB);
    assert_int_equal(config->warning_count, 0);
    config_release(config);
}

static void arguments_get_the_defaults_of_a_file(void **state)
{
    (void)state;
    struct error error;
    char *backends[] = { "127.0.0.1", "127.0.0.2:11211", "127.0.0.1:11211" };
    struct config *file = must_load(POOL),
                  *given = config_from_arguments("127.0.0.1:22122", backends, 2, &error);
    assert_same_pool(file, given, 0);
    assert_int_equal(given->max_memory, file->max_memory);
    config_release(file);
    config_release(given);
    assert_null(config_from_arguments("127.0.0.1:22122", backends, 3, &error));
    assert_string_equal(error.message, "duplicate backend name \"127.0.0.1:11211\"");
}

static void read_whole(const char *path, char *text, size_t room)
{
    FILE *file = fopen(path, "r");
    assert_non_null(file);
    text[fread(text, 1, room - 1, file)] = '\0';
    fclose(file);
}

static void assert_documented(const struct schema *schema, const char *manual, const char *example)
{
    for (const struct setting *setting = schema->settings; setting->key; setting++) {
        char row[128], line[128];
        const char *key = setting->key, *default_text = setting->default_text;
        snprintf(row, sizeof row, default_text ? "| `%s` | `%s` |" : "| `%s` |", key, default_text);
        snprintf(line, sizeof line, "%s:%s%s", key, default_text ? " " : "",
                 default_text ? default_text : "");
        if (!strstr(manual, row) || !strstr(example, line))
            fail_msg("expected \"%s\" in the manual and \"%s\" in the example", row, line);
    }
}

static void the_manual_and_the_example_have_every_key_and_default(void **state)
{
    (void)state;
    static char manual[64 * KB], example[64 * KB];
    read_whole("docs/configuration.md", manual, sizeof manual);
    read_whole("chashd.conf.example", example, sizeof example);
    assert_documented(&NATIVE_TOP, manual, example);
    assert_documented(&NATIVE_POOL, manual, example);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults),
        cmocka_unit_test(top_level_keys),
        cmocka_unit_test(pool_keys),
        cmocka_unit_test(every_hash_can_be_named),
        cmocka_unit_test(units),
        cmocka_unit_test(names_and_labels_are_as_written),
        cmocka_unit_test(tls_paths_start_from_the_file),
        cmocka_unit_test(backend_tls_may_be_a_flag),
        cmocka_unit_test(the_default_max_value_shrinks_to_fit),
        cmocka_unit_test(arguments_get_the_defaults_of_a_file),
        cmocka_unit_test(the_manual_and_the_example_have_every_key_and_default),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
