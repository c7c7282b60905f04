#include "report/locate_stats.h"

#include "base/utc.h"
#include "protocol/grammar.h"
#include "protocol/long_key.h"
#include "protocol/parse.h"
#include "protocol/words.h"
#include "report/stat_lines.h"
#include "route/location.h"

static const char *const REASONS[] = {
    [LOCATION_DOWN] = "down",         [LOCATION_NO_BACKENDS] = "no_backends", [LOCATION_RANDOM] = "random",
    [LOCATION_RESERVED] = "reserved", [LOCATION_OUT_OF_DATE] = "out_of_date",
};

struct answer {
    struct text text;
    struct slice key;
    struct location location;
};

/* Several members may have one backend. The first owner goes by the one that the key is placed on. */
static const char *name_of(const struct answer *answer, const struct backend *backend)
{
    const struct pool *pool = answer->location.pool;
    const struct placement *placement = pool->layout->placement;
    if (backend == answer->location.owners.at[0])
        return placement_member(placement, placement_owner(placement, answer->key))->name;
    return pool_backend_name(pool, backend);
}

static void add_item(struct text *text, const char *field, size_t index, const char *item)
{
    if (index == 0)
        text_printf(text, "STAT %s ", field);
    else
        text_add(text, SLICE(","));
    stat_add_list_item(text, item);
}

/* An empty list has no line. */
static void add_names(struct answer *answer, const char *field, struct backend *const *backends, size_t count)
{
    for (size_t i = 0; i < count; i++)
        add_item(&answer->text, field, i, name_of(answer, backends[i]));
    if (count)
        text_add(&answer->text, SLICE("\r\n"));
}

static void add_name(struct answer *answer, const char *field, struct backend *backend)
{
    add_names(answer, field, &backend, backend != NULL);
}

static void add_zones(struct answer *answer)
{
    const struct layout *layout = answer->location.pool->layout;
    const struct owners *owners = &answer->location.owners;
    if (!layout->has_zones || owners->count == 0)
        return;
    for (size_t i = 0; i < owners->count; i++) {
        size_t member = 0;
        while (layout->backends[member] != owners->at[i])
            member++;
        const char *zone = placement_member(layout->placement, member)->zone;
        add_item(&answer->text, "zones", i, zone ? zone : "-");
    }
    text_add(&answer->text, SLICE("\r\n"));
}

struct faults {
    struct holders down, journaled;
};

static void note_faults(struct faults *faults, struct slice key, struct backend *const *backends,
                        size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct backend *backend = backends[i];
        if (!backend_is_up(backend) && !holders_include(&faults->down, backend))
            faults->down.at[faults->down.count++] = backend;
        if (journal_contains(&backend->journal, key) && !holders_include(&faults->journaled, backend))
            faults->journaled.at[faults->journaled.count++] = backend;
    }
}

/* A key with a stand-in has one owner, so the lists have room for both. */
static void add_faults(struct answer *answer)
{
    const struct location *location = &answer->location;
    struct faults faults;
    faults.down.count = faults.journaled.count = 0;
    note_faults(&faults, answer->key, location->owners.at, location->owners.count);
    note_faults(&faults, answer->key, &location->backend, location->is_stand_in);
    note_faults(&faults, answer->key, location->previous.at, location->previous.count);
    note_faults(&faults, answer->key, location->next.at, location->next.count);
    add_names(answer, "down", faults.down.at, faults.down.count);
    add_names(answer, "journaled", faults.journaled.at, faults.journaled.count);
}

static void add_resize(struct answer *answer)
{
    const struct location *location = &answer->location;
    const struct resize *resize = &location->pool->resize;
    add_names(answer, "previous", location->previous.at, location->previous.count);
    if (location->previous.count)
        stat_add_string(&answer->text, NULL, "warmup", location->is_moving ? "moving" : "deleting");
    add_names(answer, "next", location->next.at, location->next.count);
    if (location->next.count && resize->phase == RESIZE_WAITING)
        stat_add_string(&answer->text, NULL, "resize_at", utc_spell(resize->times.moving).text);
}

static void add_location(struct answer *answer)
{
    const struct location *location = &answer->location;
    const struct pool *pool = location->pool;
    stat_add_string(&answer->text, NULL, "pool", pool->config->name);
    add_name(answer, "backend", location->backend);
    if (location->backend)
        stat_add_string(&answer->text, NULL, "address", location->backend->address.text);
    else
        stat_add_string(&answer->text, NULL, "reason", REASONS[location->reason]);
    add_name(answer, "read", location->read);
    add_names(answer, "owners", location->owners.at, location->owners.count);
    add_zones(answer);
    if (location->is_stand_in)
        stat_add_string(&answer->text, NULL, "failover",
                        pool->failover_pool ? pool->failover_pool->config->name : "next");
    add_faults(answer);
    add_resize(answer);
}

void locate_stats_answer(const struct generation *generation, const struct pool *pool,
                         struct request *request)
{
    struct slice rest = request->command->key, group = word_next(&rest), word = word_next(&rest), key = word;
    char decoded[LINE_MAX_OTHER], short_name[BASE64_KEY_MAX];
    bool is_base64 = slice_equals(group, SLICE("locate64"));
    if (is_base64)
        key = (struct slice){ decoded, base64_decode(word, decoded) };
    struct answer answer = { 0 };
    if (!is_base64 && !slice_equals(group, SLICE("locate"))) {
        request_answer(request, REPLY_ERROR, SLICE("ERROR\r\n"));
    } else if (key.size > PLACEMENT_KEY_MAX || (key.size == 0 && (word.size || !is_base64))) {
        request_answer(request, REPLY_CLIENT_ERROR, SLICE(ERROR_FORMAT));
    } else if (!long_key_name(key, short_name, &answer.key)) {
        request_fail(request, FAILURE_RESOURCES);
    } else {
        location_find(&answer.location, generation, pool, answer.key);
        add_location(&answer);
        stat_lines_send(&answer.text, request);
    }
}
