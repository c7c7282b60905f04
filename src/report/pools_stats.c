#include "report/pools_stats.h"

#include <stdio.h>

#include "report/pool_health.h"
#include "report/stat_lines.h"

/* Each is a file that a pool checks its clients against, or NULL. */
static bool is_implied(const char *needed, const char *passed)
{
    return !needed || (passed && strcmp(needed, passed) == 0);
}

static bool would_admit(const struct pool_config *pool, const struct pool_config *own)
{
    return is_implied(pool->auth_file, own->auth_file) && is_implied(pool->tls.ca, own->tls.ca);
}

static void reveal(const struct config *config, size_t pool, const struct pool_config *own, bool *is_visible)
{
    size_t found[CONFIG_POOLS_MAX], count = 0;
    found[count++] = pool;
    is_visible[pool] = true;
    while (count) {
        const struct pool_config *from = &config->pools[found[--count]];
        for (size_t edge = 0, target; (target = routes_target(from, edge)) != NO_POOL; edge++) {
            if (!is_visible[target] && would_admit(&config->pools[target], own)) {
                is_visible[target] = true;
                found[count++] = target;
            }
        }
    }
}

/* A pool that listens nowhere is as private as the pools that lead to it. */
static void find_visible(const struct config *config, const struct pool_config *own, bool *is_visible)
{
    bool is_target[CONFIG_POOLS_MAX] = { false };
    for (size_t i = 0; i < config->pool_count; i++) {
        for (size_t edge = 0, target; (target = routes_target(&config->pools[i], edge)) != NO_POOL; edge++)
            is_target[target] = true;
    }
    for (size_t i = 0; i < config->pool_count; i++) {
        const struct pool_config *pool = &config->pools[i];
        if ((pool == own || pool->listen_count || !is_target[i]) && would_admit(pool, own))
            reveal(config, i, own, is_visible);
    }
}

static void add_with_prefix(struct text *text, const char *prefix, const struct text *lines)
{
    text->failed |= lines->failed;
    for (const char *line = text_slice(lines).data, *end; (end = strchr(line, '\n')); line = end + 1) {
        line += strlen("STAT ");
        stat_begin(text, prefix);
        text_add(text, (struct slice){ line, (size_t)(end + 1 - line) });
    }
}

void pools_add_stats(struct text *text, const struct generation *generation, const struct pool *own,
                     pool_describer *describe)
{
    bool is_visible[CONFIG_POOLS_MAX] = { false };
    find_visible(generation->config, own->config, is_visible);
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        const struct pool *pool = &generation->pools[i];
        char number[32];
        snprintf(number, sizeof number, "%zu", i + 1);
        stat_add_string(text, number, "pool", pool->config->name);
        stat_add_number(text, number, "restricted", !is_visible[i]);
        if (is_visible[i]) {
            struct text lines = { 0 };
            describe(&lines, generation, pool);
            add_with_prefix(text, number, &lines);
            text_free(&lines);
        } else {
            const struct health health = health_of(pool, pool_backends_up(pool), NULL);
            stat_add_string(text, number, "health", health_word(&health));
        }
    }
}
