#include "placement/rules.h"

const char *const PLACEMENT_NAMES[PLACEMENT_KIND_COUNT] = {
    [PLACEMENT_RING] = "ring",
    [PLACEMENT_GROUPCACHE] = "groupcache",
    [PLACEMENT_GO_ZERO] = "go-zero",
    [PLACEMENT_KETAMA] = "ketama",
    [PLACEMENT_MODULO] = "modulo",
    [PLACEMENT_SLOTS] = "slots",
    [PLACEMENT_JUMP] = "jump",
    [PLACEMENT_CH3] = "ch3",
    [PLACEMENT_RENDEZVOUS] = "rendezvous",
    [PLACEMENT_DALLI] = "dalli",
    [PLACEMENT_PHP_MEMCACHE] = "php-memcache",
    [PLACEMENT_RANDOM] = "random",
};

const char *const ORDER_NAMES[ORDER_COUNT] = { [ORDER_FILE] = "file", [ORDER_NATURAL] = "natural" };

const char *const KETAMA_VARIANT_NAMES[KETAMA_VARIANT_COUNT] = {
    [KETAMA_LIBMEMCACHED] = "libmemcached",
    [KETAMA_SPYMEMCACHED] = "spymemcached",
    [KETAMA_NPM] = "npm",
};

void placement_rules_fill(struct placement_rules *rules, const struct placement_rules *defaults)
{
    rules->hash = rules->hash ? rules->hash : defaults->hash;
    rules->hash_tag = rules->hash_tag ? rules->hash_tag : defaults->hash_tag;
    rules->hash_skip_prefix = rules->hash_skip_prefix ? rules->hash_skip_prefix : defaults->hash_skip_prefix;
    rules->points = rules->points ? rules->points : defaults->points;
    rules->point_name = rules->point_name ? rules->point_name : defaults->point_name;
    rules->order = rules->order ? rules->order : defaults->order;
    rules->ketama_variant = rules->ketama_variant ? rules->ketama_variant : defaults->ketama_variant;
}

bool placement_rules_equal(const struct placement_rules *a, const struct placement_rules *b)
{
    return a->kind == b->kind && a->hash == b->hash && a->points == b->points && a->order == b->order &&
           a->ketama_variant == b->ketama_variant && optional_strings_equal(a->hash_tag, b->hash_tag) &&
           optional_strings_equal(a->hash_skip_prefix, b->hash_skip_prefix) &&
           optional_strings_equal(a->point_name, b->point_name);
}
