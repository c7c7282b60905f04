#include "configs.h"

#include <stdio.h>

struct config *must_load_bytes(struct slice bytes)
{
    struct error error;
    struct config *config = config_parse(bytes, TEST_CONFIG_PATH, &error);
    if (!config)
        fail_msg("%s\nin:\n%.*s", error.message, (int)MIN(bytes.size, KB), bytes.data);
    return config;
}

struct config *must_load(const char *yaml)
{
    return must_load_bytes(slice_of(yaml));
}

/* Compares the message as the log and the terminal show it. */
static void assert_message(const char *plain, unsigned line, const char *part)
{
    char place[64], message[4 * KB];
    escape(slice_of(plain), ESCAPE_TEXT, message, sizeof message);
    snprintf(place, sizeof place, line ? "%s:%u: " : "%s: ", TEST_CONFIG_PATH, line);
    if (!slice_starts_with(slice_of(message), slice_of(place)) || !strstr(message, part))
        fail_msg("expected \"%s\" and \"%s\" in: %s", place, part, message);
}

void assert_refused(struct slice bytes, unsigned line, const char *part)
{
    struct error error;
    if (config_parse(bytes, TEST_CONFIG_PATH, &error))
        fail_msg("expected \"%s\", but this loads:\n%.*s", part, (int)MIN(bytes.size, KB), bytes.data);
    else
        assert_message(error.message, line, part);
}

void assert_each_refused(const struct bad_config *cases, size_t count)
{
    for (size_t i = 0; i < count; i++)
        assert_refused(slice_of(cases[i].yaml), cases[i].line, cases[i].part);
}

void assert_each_warns(const struct bad_config *cases, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct config *config = must_load(cases[i].yaml);
        assert_int_equal(config->warning_count, 1);
        assert_message(config->warnings[0], cases[i].line, cases[i].part);
        config_release(config);
    }
}

static void assert_same_text(const char *a, const char *b)
{
    assert_string_equal(a ? a : "(not given)", b ? b : "(not given)");
}

static void assert_same_placement(const struct pool_config *a, const struct pool_config *b)
{
    assert_int_equal(a->placement.kind, b->placement.kind);
    assert_ptr_equal(a->placement.hash, b->placement.hash);
    assert_same_text(a->placement.hash_tag, b->placement.hash_tag);
    assert_same_text(a->placement.point_name, b->placement.point_name);
    assert_int_equal(a->placement.points, b->placement.points);
}

static void assert_same_members(const struct member_list *a, const struct member_list *b)
{
    assert_int_equal(a->count, b->count);
    for (size_t i = 0; i < a->count; i++) {
        assert_string_equal(a->addresses[i].text, b->addresses[i].text);
        assert_string_equal(a->at[i].name, b->at[i].name);
        assert_string_equal(a->at[i].label, b->at[i].label);
        assert_same_text(a->at[i].slots, b->at[i].slots);
        assert_true((a->at[i].weight ? a->at[i].weight : 1) == (b->at[i].weight ? b->at[i].weight : 1));
    }
}

#define ASSERT_SAME(member) assert_int_equal(a->member, b->member)

void assert_same_pool(const struct config *one, const struct config *other, size_t index)
{
    const struct pool_config *a = &one->pools[index], *b = &other->pools[index];
    assert_same_members(&one->members[index], &other->members[index]);
    assert_string_equal(a->name, b->name);
    ASSERT_SAME(listen_count);
    for (size_t i = 0; i < a->listen_count; i++)
        assert_string_equal(a->listen[i].text, b->listen[i].text);
    assert_same_placement(a, b);
    ASSERT_SAME(socket_mode);
    ASSERT_SAME(backlog);
    ASSERT_SAME(reuse_port);
    ASSERT_SAME(tcp_keepalive);
    ASSERT_SAME(client_connections);
    ASSERT_SAME(request_timeout);
    ASSERT_SAME(idle_timeout);
    ASSERT_SAME(slow_log);
    ASSERT_SAME(tls.enabled);
    assert_same_text(a->auth_file, b->auth_file);
    assert_same_text(a->backend_auth_file, b->backend_auth_file);
    ASSERT_SAME(connections);
    ASSERT_SAME(backend_tls.enabled);
    ASSERT_SAME(timeout);
    ASSERT_SAME(max_value);
    ASSERT_SAME(allow_flush);
    ASSERT_SAME(allow_dump);
    ASSERT_SAME(on_read_error);
    ASSERT_SAME(failure_limit);
    ASSERT_SAME(probe_interval);
    ASSERT_SAME(failover);
    ASSERT_SAME(failover_pool);
    ASSERT_SAME(failover_ttl);
    ASSERT_SAME(journal_limit);
    ASSERT_SAME(journal_overflow);
    ASSERT_SAME(warmup);
    ASSERT_SAME(sweep);
    ASSERT_SAME(sweep_rate);
    ASSERT_SAME(copies);
    ASSERT_SAME(route_count);
}
