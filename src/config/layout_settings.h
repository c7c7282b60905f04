/* All that a file says about which backends hold a pool's keys. */
#pragma once

#include "config/config.h"

struct layout_settings {
    const struct placement_rules *rules;
    const struct member_list *members;
    unsigned copies;
    bool copies_are_all;
};

static inline struct layout_settings layout_settings_of(const struct config *config, size_t pool)
{
    const struct pool_config *settings = &config->pools[pool];
    return (struct layout_settings){ &settings->placement, &config->members[pool], settings->copies,
                                     settings->copies_are_all };
}

/* The layout that a resize leaves. */
static inline struct layout_settings layout_settings_before(const struct resize_config *resize)
{
    return (struct layout_settings){ &resize->placement, &resize->members, resize->copies, false };
}

/* The rules with their defaults filled in. */
struct placement_rules layout_settings_rules(struct layout_settings layout);

/* Members must be in the same order. A default is the same whether it is spelled out or not. */
bool layout_settings_equal(struct layout_settings a, struct layout_settings b);

/* Whether the lists mean the same under every placement. */
bool member_lists_equal(const struct member_list *a, const struct member_list *b);
