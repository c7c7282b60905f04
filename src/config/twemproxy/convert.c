#include "config/twemproxy/convert.h"

#include <stdio.h>

#include "config/dialect.h"
#include "config/quantity.h"
#include "config/write.h"

static void add_quoted(struct text *out, const char *string)
{
    writer_text(&(struct writer){ .out = out }, string);
}

static void add_quoted_setting(struct text *out, const char *key, const char *value)
{
    text_printf(out, "    %s: ", key);
    add_quoted(out, value);
    text_add(out, SLICE("\n"));
}

/* Leaves out a value that is the default. */
static void add_setting(struct text *out, const char *key, const char *value)
{
    const char *default_text = schema_find(&NATIVE_POOL, key)->default_text;
    if (!default_text || strcmp(value, default_text) != 0)
        text_printf(out, "    %s: %s\n", key, value);
}

static void add_count(struct text *out, const char *key, unsigned count)
{
    char digits[16];
    snprintf(digits, sizeof digits, "%u", count);
    add_setting(out, key, digits);
}

static void add_listener(struct text *out, const struct pool_config *pool)
{
    add_quoted_setting(out, "listen", pool->listen[0].text);
    if (pool->socket_mode)
        text_printf(out, "    socket_mode: \"%03o\"\n", (unsigned)pool->socket_mode);
    add_count(out, "backlog", pool->backlog);
    add_setting(out, "reuse_port", pool->reuse_port ? "true" : "false");
    add_setting(out, "tcp_keepalive", pool->tcp_keepalive ? "true" : "false");
    add_count(out, "client_connections", pool->client_connections);
}

static void add_placement(struct text *out, const struct placement_rules *rules)
{
    add_setting(out, "placement", PLACEMENT_NAMES[rules->kind]);
    if (rules->hash)
        add_setting(out, "hash", rules->hash->name);
    if (rules->hash_tag)
        add_quoted_setting(out, "hash_tag", rules->hash_tag);
}

static void add_backend(struct text *out, const struct address *address, struct member member)
{
    /* twemproxy's format cannot leave the default out. */
    if (member.weight == 1)
        member.weight = 0;
    text_add(out, SLICE("      - "));
    write_backend(&(struct writer){ .out = out }, address, &member);
    text_add(out, SLICE("\n"));
}

static void add_pool(struct text *out, const struct pool_config *pool, const struct member_list *members)
{
    text_add(out, SLICE("  "));
    add_quoted(out, pool->name);
    text_add(out, SLICE(":\n"));
    add_listener(out, pool);
    add_placement(out, &pool->placement);
    add_count(out, "connections", pool->connections);
    add_setting(out, "timeout", spell_duration(pool->timeout).text);
    add_count(out, "failure_limit", pool->failure_limit);
    add_setting(out, "probe_interval", spell_duration(pool->probe_interval).text);
    add_setting(out, "failover", pool->failover == FAILOVER_NEXT ? "next" : "none");
    text_printf(out, "    backends:%s\n",
                pool->placement.kind == PLACEMENT_RANDOM
                    ? ""
                    : "  # in twemproxy's order; another order can move keys");
    for (size_t i = 0; i < members->count; i++)
        add_backend(out, &members->addresses[i], members->at[i]);
}

static bool is_listened_on(const struct config *config, const struct address *address)
{
    struct address wildcard = *address;
    address_wildcard(address, &wildcard);
    for (size_t i = 0; i < config->pool_count; i++)
        if (address_equals(config->pools[i].listen, address) ||
            address_equals(config->pools[i].listen, &wildcard))
            return true;
    return false;
}

void config_convert(const struct config *config, struct text *out)
{
    if (!is_listened_on(config, config->twemproxy_stats))
        text_printf(out, "twemproxy_stats: \"%s\"  # remove this unless an exporter reads it\n",
                    config->twemproxy_stats->text);
    text_add(out, SLICE("pools:\n"));
    for (size_t i = 0; i < config->pool_count; i++)
        add_pool(out, &config->pools[i], &config->members[i]);
}
