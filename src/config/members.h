/* Reads and checks a pool's members: its `backends`, or twemproxy's `servers`. */
#pragma once

#include "config/setting.h"

enum { MEMCACHED_PORT = 11211 };

/* One member while it is read. */
struct member_draft {
    struct address address;
    struct member member; /* a name or a label that is left NULL follows from the address */
    bool is_drained;
    struct field field;
};

/* Fills `item` from its `field`. */
typedef bool member_reader(struct loader *loader, struct member_draft *item);

/* Reads the list at `field` into `draft`. `order` sorts the member drafts; NULL keeps the file's order. */
bool members_read(struct loader *loader, const struct field *field, member_reader *read,
                  int (*order)(const void *a, const void *b), struct draft *draft);

/* What ketama hashes for a backend at `address` that has no name. */
struct ketama_label {
    char text[ADDRESS_TEXT_MAX];
};

struct ketama_label ketama_label_of(const struct address *address);

/* For a set of members. */
int members_compare_names(const void *a, const void *b);

/* address_compare, for a set of addresses. */
int members_compare_addresses(const void *a, const void *b);

/* What follows a count of the members in a message, if that leaves some out. */
static inline const char *members_besides_drained(const struct member_list *members)
{
    return members->drained_count ? " that drain leaves in use" : "";
}

/* Checks the pool's members against each other, its listeners and its placement. */
bool members_check(struct loader *loader, const struct draft *draft);
