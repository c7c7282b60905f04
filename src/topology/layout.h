/*
 * A layout says which backends own which keys: it is a placement, and the backend behind each of its members.
 * It is immutable, depends on no configuration, and is shared by the generations that agree on it.
 */
#pragma once

#include "backend/backend.h"
#include "config/config.h"
#include "placement/compare_copies.h"
#include "placement/description.h"

struct layout {
    struct placement *placement; /* has each member's name and weight */
    unsigned copies;
    uint64_t id;          /* no other layout of this process has it, even after this one is freed */
    size_t bytes;         /* about how much memory it takes, without its backends */
    uint64_t fingerprint; /* of its description, and so the same in every proxy */
    uint64_t addresses;   /* a hash of which name is at which address */
    bool has_zones;       /* some member has one */
    bool spans_zones;     /* each key has copies in several */
    atomic_size_t references;
    atomic_size_t moves_running; /* that take keys from it; see warmups.h */
    size_t count;                /* 0 only for layout_new_empty */
    struct backend *backends[];  /* in the order of the members */
};

/* A key's owners: the backends that keep its copies. Without `copies` there is one. */
struct owners {
    size_t count;
    struct backend *at[COPIES_MAX]; /* in the placement's order of preference */
};

static const struct owners NO_OWNERS = { 0 };

static inline bool owners_include(const struct owners *owners, const struct backend *backend)
{
    for (size_t i = 0; i < owners->count; i++) {
        if (owners->at[i] == backend)
            return true;
    }
    return false;
}

/* The same, or one of them leads to the same server. */
bool owners_include_server(const struct owners *owners, struct backend *backend);

/* `backends` has one for each member, and the layout holds them. Returns NULL if memory runs out. */
struct layout *layout_new(const struct pool_config *settings, const struct member_list *members,
                          struct backend *const *backends);

/*
 * For a pool whose members are not known yet. Every key's owner is a backend that the layout does not count
 * and that is always down, so requests need no special case. Returns NULL if memory runs out.
 */
struct layout *layout_new_empty(struct runtime *runtime);

/* Whether layout_new would make the same layout of these. */
bool layout_matches(const struct layout *layout, const struct pool_config *settings,
                    const struct member_list *members, struct backend *const *backends);

/* Whether both put every key at the same addresses, however their files spell that. */
static inline bool layout_is_alike(const struct layout *a, const struct layout *b)
{
    return a->fingerprint == b->fingerprint && a->addresses == b->addresses;
}

/* It lasts as long as the layout. */
static inline struct description layout_description(const struct layout *layout)
{
    return (struct description){ *placement_rules_of(layout->placement),
                                 placement_member(layout->placement, 0), layout->count, layout->copies };
}

static inline struct copied_placement layout_copied(const struct layout *layout)
{
    return (struct copied_placement){ layout->placement, layout->copies };
}

/* layout_release accepts NULL. */
struct layout *layout_hold(struct layout *layout);
void layout_release(struct layout *layout);

/* Whether the backend is behind one of its members. */
bool layout_lists(const struct layout *layout, const struct backend *backend);

/* Whether the layout has zones, and the member is outside this one. `zone` may be NULL, for no preference. */
bool layout_is_remote(const struct layout *layout, size_t member, const char *zone);

/* The first of the key's owners. */
static inline struct backend *layout_owner(const struct layout *layout, struct slice key)
{
    return layout->backends[placement_owner(layout->placement, key)];
}

/* The same for a caller that has the key's hash_murmur3. */
static inline struct backend *layout_owner_of_hashed(const struct layout *layout, struct slice key,
                                                     uint32_t hash)
{
    return layout->backends[placement_owner_of_hashed(layout->placement, key, hash)];
}

struct owners layout_owners(const struct layout *layout, struct slice key);

/* The same for a caller that has the key's hash_murmur3. */
void layout_find_owners(const struct layout *layout, struct slice key, uint32_t hash, struct owners *owners);

/* Whether the backend is one of the key's owners, or leads to the same server as one. */
bool layout_has_owner(const struct layout *layout, struct slice key, struct backend *backend);
