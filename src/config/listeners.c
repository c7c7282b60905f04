#include "config/listeners.h"

#include "base/set.h"

struct listener {
    const struct address *address;
    struct field field;
};

struct listeners {
    struct listener *all;
    size_t count;
};

static int compare_listeners(const void *a, const void *b)
{
    return address_compare(((const struct listener *)a)->address, ((const struct listener *)b)->address);
}

static void add_pool(struct listeners *listeners, const struct draft *draft)
{
    for (size_t i = 0; i < draft->pool.listen_count; i++) {
        struct field field =
            field_is(&draft->listen, NODE_LIST) ? field_at(&draft->listen, i) : draft->listen;
        listeners->all[listeners->count++] = (struct listener){ &draft->pool.listen[i], field };
    }
}

/* An address that the file does not give, as with twemproxy's stats, may yet be replaced by a flag. */
static void add_top_level(struct listeners *listeners, const struct loader *loader, const char *key,
                          const struct address *address)
{
    if (address && loader->config->dialect == DIALECT_NATIVE)
        listeners->all[listeners->count++] = (struct listener){ address, field_child(&loader->root, key) };
}

static bool check_duplicates(struct loader *loader, const struct listeners *listeners, struct set *seen)
{
    for (size_t i = 0; i < listeners->count; i++) {
        const struct listener *listener = &listeners->all[i], *first = set_add(seen, listener);
        if (!first)
            return OUT_OF_MEMORY(loader);
        if (first != listener)
            return REFUSE(loader, &listener->field, "duplicate listen address %s%s", listener->address->text,
                          loader_first_seen(&first->field).text);
    }
    return true;
}

static bool check_wildcards(struct loader *loader, const struct listeners *listeners, const struct set *seen)
{
    for (size_t i = 0; i < listeners->count; i++) {
        const struct listener *listener = &listeners->all[i], *wide = NULL;
        struct address wildcard;
        if (address_wildcard(listener->address, &wildcard))
            wide = set_find(seen, &(struct listener){ .address = &wildcard });
        if (wide && wide != listener)
            return REFUSE(loader, &listener->field, "duplicate listen address: %s is part of %s on line %u",
                          listener->address->text, wide->address->text, wide->field.line);
    }
    return true;
}

static void warn_of_spellings(struct loader *loader, const struct listeners *listeners)
{
    struct error note;
    for (size_t i = 0; i < listeners->count; i++)
        if (address_is_misleading(listeners->all[i].address, &note))
            loader_warn(loader, &listeners->all[i].field, "%s", note.message);
}

bool listeners_check(struct loader *loader)
{
    size_t count = 0;
    for (size_t i = 0; i < loader->draft_count; i++)
        count += loader->drafts[i].pool.listen_count;
    if (count == 0)
        return REFUSE(loader, &loader->drafts[0].listen,
                      "no pool listens; expected an address, such as " CONFIG_DEFAULT_LISTEN
                      ", on at least one");
    struct listeners listeners = { .all = loader_scratch(loader, count + 2, sizeof *listeners.all) };
    if (!listeners.all)
        return false;
    for (size_t i = 0; i < loader->draft_count; i++)
        add_pool(&listeners, &loader->drafts[i]);
    add_top_level(&listeners, loader, "metrics", loader->config->metrics);
    add_top_level(&listeners, loader, "twemproxy_stats", loader->config->twemproxy_stats);
    warn_of_spellings(loader, &listeners);

    struct set seen = { .compare = compare_listeners };
    bool ok = check_duplicates(loader, &listeners, &seen) && check_wildcards(loader, &listeners, &seen);
    set_clear(&seen);
    return ok;
}
