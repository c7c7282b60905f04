#include "config/write.h"

#include "base/utc.h"

/* Each of these leaves out a value that is NULL or 0. */
static void add_text(struct writer *writer, const char *key, const char *text)
{
    if (!text)
        return;
    writer_key(writer, key);
    writer_text(writer, text);
}

static void add_word(struct writer *writer, const char *key, const char *word)
{
    if (!word)
        return;
    writer_key(writer, key);
    writer_word(writer, word);
}

static void add_number(struct writer *writer, const char *key, double number)
{
    if (number == 0)
        return;
    writer_key(writer, key);
    writer_number(writer, number);
}

void write_backend(struct writer *writer, const struct address *address, const struct member *member)
{
    /* A name that repeats the address still counts: without it, ketama would drop the default port. */
    bool is_named = strcmp(member->name, address->text) != 0 || member->label == member->name;
    if (!is_named && member->weight == 0 && !member->slots && !member->zone) {
        writer_text(writer, address->text);
        return;
    }
    struct writer line = writer_on_one_line(writer);
    writer_open(&line, '{');
    add_text(&line, "address", address->text);
    add_text(&line, "name", is_named ? member->name : NULL);
    add_number(&line, "weight", member->weight);
    add_text(&line, "slots", member->slots);
    add_text(&line, "zone", member->zone);
    writer_close(&line, '}');
}

static void add_backends(struct writer *writer, const struct member_list *members)
{
    writer_key(writer, "backends");
    writer_open(writer, '[');
    for (size_t i = 0; i < members->count; i++) {
        writer_item(writer);
        write_backend(writer, &members->addresses[i], &members->at[i]);
    }
    writer_close(writer, ']');
}

static const char *if_different(const char *text, const char *own)
{
    return text && strcmp(text, own) != 0 ? text : NULL;
}

/* A default must be spelled out where the pool has another value, which `from` would take. */
static struct placement_rules options_to_write(struct layout_settings from, struct layout_settings own)
{
    if (from.rules->kind != own.rules->kind)
        return *from.rules;
    struct placement_rules rules = layout_settings_rules(from), inherited = layout_settings_rules(own);
    rules.hash = rules.hash != inherited.hash ? rules.hash : NULL;
    rules.hash_tag = if_different(rules.hash_tag, inherited.hash_tag);
    rules.points = rules.points != inherited.points ? rules.points : 0;
    rules.point_name = if_different(rules.point_name, inherited.point_name);
    rules.hash_skip_prefix = if_different(rules.hash_skip_prefix, inherited.hash_skip_prefix);
    rules.order = rules.order != inherited.order ? rules.order : ORDER_NOT_GIVEN;
    rules.ketama_variant =
        rules.ketama_variant != inherited.ketama_variant ? rules.ketama_variant : KETAMA_NOT_GIVEN;
    return rules;
}

static void add_from(struct writer *writer, struct layout_settings from, struct layout_settings own)
{
    struct placement_rules rules = options_to_write(from, own);
    /* Where nothing differs, the placement keeps the mapping from being empty. */
    bool names_placement = rules.kind != own.rules->kind || layout_settings_equal(from, own);
    writer_key(writer, "from");
    writer_open(writer, '{');
    add_word(writer, "placement", names_placement ? PLACEMENT_NAMES[rules.kind] : NULL);
    add_word(writer, "hash", rules.hash ? rules.hash->name : NULL);
    add_text(writer, "hash_tag", rules.hash_tag);
    add_number(writer, "points", rules.points);
    add_text(writer, "point_name", rules.point_name);
    add_text(writer, "hash_skip_prefix", rules.hash_skip_prefix);
    add_word(writer, "order", ORDER_NAMES[rules.order]);
    add_word(writer, "ketama_variant", KETAMA_VARIANT_NAMES[rules.ketama_variant]);
    size_t inherited_copies = own.copies_are_all ? from.members->count : own.copies;
    add_number(writer, "copies", from.copies != inherited_copies ? from.copies : 0);
    if (!member_lists_equal(from.members, own.members))
        add_backends(writer, from.members);
    writer_close(writer, '}');
}

void write_resize(struct writer *writer, const struct resize_config *resize, struct layout_settings own)
{
    writer_open(writer, '{');
    add_word(writer, "at", utc_spell(resize->at).text);
    add_from(writer, layout_settings_before(resize), own);
    writer_close(writer, '}');
}
