#include "config/members.h"

#include <arpa/inet.h>
#include <stdlib.h>

#include "base/set.h"

struct placement_report {
    struct loader *loader;
    const struct draft *draft;
};

struct ketama_label ketama_label_of(const struct address *address)
{
    struct ketama_label label;
    memcpy(label.text, address->text, sizeof label.text);
    if (address->is_unix)
        memcpy(label.text + strlen(label.text), ":", sizeof ":");
    else if (address->port == MEMCACHED_PORT)
        *strrchr(label.text, ':') = '\0';
    return label;
}

static bool fill_in_names(struct loader *loader, struct member_draft *item)
{
    struct member *member = &item->member;
    if (!member->label)
        member->label = member->name ? member->name
                                     : loader_string(loader, slice_of(ketama_label_of(&item->address).text));
    if (!member->name)
        member->name = loader_string(loader, slice_of(item->address.text));
    return member->name && member->label;
}

static bool store(struct loader *loader, const struct member_draft *items, size_t count, struct draft *draft)
{
    struct address *addresses = loader_array(loader, count, sizeof *addresses);
    struct member *members = loader_array(loader, count, sizeof *members);
    struct field *fields = loader_scratch(loader, count, sizeof *fields);
    if (!addresses || !members || !fields)
        return false;
    size_t in_use = 0;
    for (size_t i = 0; i < count; i++)
        in_use += !items[i].is_drained;
    if (in_use == 0)
        return REFUSE(
            loader, &draft->backends,
            "every backend is drained, so the keys have nowhere to go; take drain off at least one");
    for (size_t i = 0, next_in_use = 0, next_drained = in_use; i < count; i++) {
        size_t place = items[i].is_drained ? next_drained++ : next_in_use++;
        addresses[place] = items[i].address;
        members[place] = items[i].member;
        fields[place] = items[i].field;
    }
    draft->members = (struct member_list){ members, addresses, in_use, count - in_use };
    draft->member_fields = fields;
    return true;
}

bool members_read(struct loader *loader, const struct field *field, member_reader *read,
                  int (*order)(const void *a, const void *b), struct draft *draft)
{
    size_t count = field->value->count;
    if (!field_is(field, NODE_LIST) || count == 0)
        return EXPECTED(loader, field, "a list of at least one backend, each after \"- \"");
    loader->backend_total += count;
    if (loader->backend_total > CONFIG_BACKENDS_MAX)
        return REFUSE(loader, field, "the file passes the limit of %d backends", CONFIG_BACKENDS_MAX);
    struct member_draft *items = loader_scratch(loader, count, sizeof *items);
    if (!items)
        return false;
    draft->backends = *field;
    for (size_t i = 0; i < count; i++) {
        items[i].field = field_at(&draft->backends, i);
        if (!read(loader, &items[i]) || !fill_in_names(loader, &items[i]))
            return false;
    }
    if (order)
        qsort(items, count, sizeof *items, order);
    return store(loader, items, count, draft);
}

int members_compare_names(const void *a, const void *b)
{
    return strcmp(((const struct member *)a)->name, ((const struct member *)b)->name);
}

static int compare_labels(const void *a, const void *b)
{
    return strcmp(((const struct member *)a)->label, ((const struct member *)b)->label);
}

int members_compare_addresses(const void *a, const void *b)
{
    return address_compare(a, b);
}

/* Blames the later line. A drained member is listed after the others, wherever its line is. */
static bool refuse_duplicate(struct loader *loader, const struct draft *draft, size_t first, size_t second,
                             const char *name)
{
    const struct field *one = &draft->member_fields[first], *other = &draft->member_fields[second];
    bool is_reversed = second >= draft->members.count && other->line < one->line;
    return REFUSE(loader, is_reversed ? one : other, "duplicate backend name \"%s\"%s", name,
                  loader_first_seen(is_reversed ? other : one).text);
}

/* Refuses two members that `compare` cannot tell apart. */
static bool check_distinct(struct loader *loader, const struct draft *draft,
                           int (*compare)(const void *a, const void *b))
{
    const struct member *members = draft->members.at;
    struct set seen = { .compare = compare };
    bool ok = true;
    for (size_t i = 0; ok && i < member_list_total(&draft->members); i++) {
        const struct member *first = set_add(&seen, &members[i]);
        if (!first)
            ok = OUT_OF_MEMORY(loader);
        else if (first != &members[i])
            ok = refuse_duplicate(loader, draft, (size_t)(first - members), i,
                                  compare == compare_labels ? first->label : first->name);
    }
    set_clear(&seen);
    return ok;
}

static bool check_shared_address(struct loader *loader, const struct draft *draft, size_t first,
                                 size_t second)
{
    const struct member *members = draft->members.at;
    const struct field *field = &draft->member_fields[second];
    const char *address = draft->members.addresses[second].text;
    if (draft->pool.copies > 1)
        return REFUSE(loader, field,
                      "\"%s\" and \"%s\" are both at %s, so a key's copies could share one server",
                      members[first].name, members[second].name, address);
    loader_warn(loader, field, "\"%s\" and \"%s\" are both at %s, so they fail together", members[first].name,
                members[second].name, address);
    return true;
}

static bool check_addresses(struct loader *loader, const struct draft *draft, struct set *seen)
{
    const struct pool_config *pool = &draft->pool;
    for (size_t i = 0; i < member_list_total(&draft->members); i++) {
        const struct address *first = set_add(seen, &draft->members.addresses[i]);
        if (!first)
            return OUT_OF_MEMORY(loader);
        if (first != &draft->members.addresses[i] &&
            !check_shared_address(loader, draft, (size_t)(first - draft->members.addresses), i))
            return false;
    }
    for (size_t i = 0; i < pool->listen_count; i++) {
        const struct address *own = set_find(seen, &pool->listen[i]);
        if (own)
            return REFUSE(loader, &draft->member_fields[own - draft->members.addresses],
                          "the pool itself listens on %s, so its requests would go round for ever",
                          own->text);
    }
    return true;
}

/* A backend with no name is hashed by its address as written, so a bare correction would move its keys. */
static void warn_of_spellings(struct loader *loader, const struct draft *draft, bool uses_labels)
{
    struct error note;
    for (size_t i = 0; i < draft->members.count; i++) {
        const struct member *member = &draft->members.at[i];
        if (!address_is_misleading(&draft->members.addresses[i], &note))
            continue;
        if (member->label == member->name)
            loader_warn(loader, &draft->member_fields[i], "%s", note.message);
        else
            loader_warn(loader, &draft->member_fields[i],
                        "%s. To respell it and keep its keys, give it the name \"%s\"", note.message,
                        uses_labels ? member->label : member->name);
    }
}

static bool is_ipv4(const struct address *address)
{
    struct in_addr unused;
    return inet_pton(AF_INET, address->host, &unused) == 1;
}

/* Returns how the client that the placement matches names that address, or NULL if it does as chashd does. */
static const char *client_spelling(const struct placement_rules *rules, const struct address *address)
{
    bool is_ipv6 = address->text[0] == '[';
    if (rules->kind == PLACEMENT_RENDEZVOUS && is_ipv6)
        return "pymemcache hashes an IPv6 address without its brackets";
    if (rules->kind == PLACEMENT_DALLI && is_ipv6)
        return "Dalli hashes an IPv6 address without its brackets";
    if (rules->kind == PLACEMENT_PHP_MEMCACHE && address->is_unix)
        return "PHP hashes a socket as unix:///PATH:0";
    if (rules->ketama_variant == KETAMA_NPM && is_ipv6)
        return "npm's memcached hashes an IPv6 address as it was given, with its port";
    if (rules->ketama_variant != KETAMA_SPYMEMCACHED || address->is_unix || is_ipv4(address))
        return NULL;
    return is_ipv6 ? "spymemcached hashes an IPv6 address as Java prints it"
                   : "spymemcached hashes a host name as HOST/IP:PORT";
}

/* One warning stands for all, since a fleet's addresses are alike. */
static void warn_of_client_spelling(struct loader *loader, const struct draft *draft)
{
    for (size_t i = 0; i < draft->members.count; i++) {
        const char *spelling = client_spelling(&draft->pool.placement, &draft->members.addresses[i]);
        if (spelling && draft->members.at[i].label != draft->members.at[i].name) {
            loader_warn(loader, &draft->member_fields[i],
                        "%s. To find its keys, give each such backend that name", spelling);
            return;
        }
    }
}

static void report_placement(const struct placement_problem *problem, void *context)
{
    const struct placement_report *report = context;
    const struct draft *draft = report->draft;
    bool is_of_member = problem->member != NO_MEMBER && !draft->pool.discover;
    const struct field *parent = is_of_member ? &draft->member_fields[problem->member] : &draft->field;
    struct field option = field_child(parent, problem->option);
    bool is_inherited = is_of_member && draft->backends.parent != &draft->field;
    if (problem->is_warning)
        loader_warn(report->loader, &option, "%s", problem->error.message);
    else
        loader_error(report->loader, &option, "%s%s", problem->error.message,
                     is_inherited ? "; resize.from lists no backends, so it takes these" : "");
}

bool members_check(struct loader *loader, const struct draft *draft)
{
    const struct pool_config *pool = &draft->pool;
    struct placement_report report = { loader, draft };
    /* Rules that cannot place keys on one member will suit no answer. Each answer is checked as it comes. */
    if (pool->discover)
        return placement_check(&pool->placement, &(struct member){ .name = "host:1", .label = "host:1" }, 1,
                               report_placement, &report);
    bool uses_labels =
        (pool->placement.kind == PLACEMENT_KETAMA && pool->placement.ketama_variant != KETAMA_SPYMEMCACHED) ||
        loader->config->dialect == DIALECT_TWEMPROXY;
    warn_of_spellings(loader, draft, uses_labels);
    warn_of_client_spelling(loader, draft);
    struct set addresses = { .compare = members_compare_addresses };
    bool ok = check_distinct(loader, draft, members_compare_names) &&
              (!uses_labels || check_distinct(loader, draft, compare_labels)) &&
              check_addresses(loader, draft, &addresses);
    set_clear(&addresses);
    return ok && placement_check(&pool->placement, draft->members.at, draft->members.count, report_placement,
                                 &report);
}
