#include "config/layout_settings.h"

#include "placement/scheme.h"
#include "placement/zones.h"

static struct scheme scheme_for(struct layout_settings layout)
{
    return scheme_of(layout.rules, layout.members->at, layout.members->count);
}

struct placement_rules layout_settings_rules(struct layout_settings layout)
{
    return scheme_for(layout).rules;
}

/* Leaves out the weight, the label and the zone, whose meaning depends on the other settings. */
static bool same_member(const struct member_list *a, const struct member_list *b, size_t i)
{
    return address_equals(&a->addresses[i], &b->addresses[i]) &&
           optional_strings_equal(a->at[i].name, b->at[i].name) &&
           optional_strings_equal(a->at[i].slots, b->at[i].slots);
}

bool layout_settings_equal(struct layout_settings a, struct layout_settings b)
{
    struct scheme one = scheme_for(a), other = scheme_for(b);
    bool uses_zones =
        a.copies > 1 && (zones_differ(one.members, one.count) || zones_differ(other.members, other.count));
    bool equal =
        a.copies == b.copies && one.count == other.count && placement_rules_equal(&one.rules, &other.rules);
    for (size_t i = 0; equal && i < one.count; i++)
        equal = same_member(a.members, b.members, i) && scheme_weight(&one, i) == scheme_weight(&other, i) &&
                strcmp(scheme_label(&one, i), scheme_label(&other, i)) == 0 &&
                (!uses_zones || optional_strings_equal(one.members[i].zone, other.members[i].zone));
    return equal;
}

bool member_lists_equal(const struct member_list *a, const struct member_list *b)
{
    bool equal = a->count == b->count;
    for (size_t i = 0; equal && i < a->count; i++)
        equal = same_member(a, b, i) && a->at[i].weight == b->at[i].weight &&
                optional_strings_equal(a->at[i].label, b->at[i].label) &&
                optional_strings_equal(a->at[i].zone, b->at[i].zone);
    return equal;
}
