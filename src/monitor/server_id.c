#include "monitor/server_id.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/random_id.h"
#include "link/link.h"
#include "link/subrequest.h"
#include "protocol/record.h"
#include "protocol/words.h"

/*
 * A record that goes while the connection stays open was flushed. The other servers may be about to run the
 * same flush, each by its own clock, and a copy that was made just before would outlive it.
 */
static const micros WAIT_AFTER_FLUSH = 3 * SECOND;

enum { WORDS_BEFORE_CAS = 4 }; /* in a VALUE line */

struct id_record {
    uint64_t id; /* 0 before the first */
    uint64_t cas;
    bool is_full;
};

/* What the latest probe found, unless a store has been tried since. */
enum finding { ID_NOT_READ, ID_MISSING, ID_DAMAGED, ID_READ };

struct server_id {
    struct backend *backend;
    struct loop *loop;
    void (*on_stored)(void *context);
    void *context;

    struct id_record known, storing;
    enum finding finding;
    uint64_t connections; /* backend_monitor_connections, when the record was last seen */
    micros refill_at;
    bool is_announced;       /* the log has said that it is being refilled */
    uint64_t refused_before; /* the refill's `refused` at that time */
    struct subrequest store;
};

const struct command SERVER_ID_PROBE = { .verb = VERB_GETS,
                                         .key = { RECORD_ID_KEY, sizeof RECORD_ID_KEY - 1 } };

/* They have one length, so that a server which has room for one has room for the other. */
static const char *state_word(bool is_full)
{
    return is_full ? "full" : "part";
}

/* Words after the second are left for later releases. */
static bool read_record(const struct reply *reply, struct id_record *record)
{
    struct slice value = reply_value(reply), line = { reply->bytes.slice.data, reply->line_size - 2 };
    for (int i = 0; i < WORDS_BEFORE_CAS; i++)
        word_next(&line);
    if (word_to_uint64(word_next(&line), &record->cas) != NUMBER_EXACT ||
        word_to_uint64(word_next(&value), &record->id) != NUMBER_EXACT)
        return false;
    struct slice state = word_next(&value);
    record->is_full = slice_equals(state, slice_of(state_word(true)));
    return record->id && (record->is_full || slice_equals(state, slice_of(state_word(false))));
}

static void want_refill(struct backend *backend, uint64_t id)
{
    if (atomic_exchange(&backend->refill.wanted, id) != id)
        runtime_wake(backend->runtime, SWEEPER_THREAD);
}

/*
 * A server that never had a record is filled too, since it may have restarted before this process began. That
 * is the usual case at a first start, so the log is silent about it. One flush can take several records,
 * since a delayed one lasts for a second.
 */
static void note_new_id(struct server_id *id, const struct id_record *record, bool is_own)
{
    struct backend *backend = id->backend;
    bool was_flushed = id->known.id && id->connections == backend_monitor_connections(backend);
    bool is_same_flush = was_flushed && clock_now() < id->refill_at;
    id->refill_at = was_flushed ? clock_now() + WAIT_AFTER_FLUSH : 0;
    id->refused_before = backend->refill.refused;
    id->is_announced = id->known.id || (!record->is_full && (!is_own || backend->times_down));
    if (id->is_announced && !is_same_flush)
        backend_log(backend, LOG_INFO, "%s; it is being refilled from the other copies",
                    was_flushed ? "was flushed" : "has lost its keys");
}

static void note_record(struct server_id *id, const struct id_record *record, bool is_own)
{
    struct backend *backend = id->backend;
    if (record->id != id->known.id)
        note_new_id(id, record, is_own);
    id->known = *record;
    id->connections = backend_monitor_connections(backend);
    id->finding = ID_READ;
    want_refill(backend, record->is_full || clock_now() < id->refill_at ? 0 : record->id);
}

void server_id_note_probe(struct server_id *id, const struct outcome *outcome)
{
    struct id_record record;
    if (outcome->failure || !backend_is_recent_memcached(id->backend))
        id->finding = ID_NOT_READ;
    else if (outcome->reply.kind != REPLY_VALUE)
        id->finding = ID_MISSING;
    else if (read_record(&outcome->reply, &record))
        note_record(id, &record, false);
    else
        id->finding = ID_DAMAGED;
}

/*
 * Another proxy may have filled it while this one still had it down, and this one's repair undoes some of
 * that.
 */
void server_id_report(struct server_id *id)
{
    struct backend *backend = id->backend;
    if (!id->is_announced || !id->known.is_full || id->finding != ID_READ ||
        (backend_status(backend) & (BACKEND_DOWN | BACKEND_JOURNALED)) || backend->refill.repaired.size)
        return;
    id->is_announced = false;
    backend->refill.count++;
    if (backend->refill.refused == id->refused_before)
        backend_log(backend, LOG_INFO, "is full again; its refill is complete");
    else
        backend_log(backend, LOG_WARN,
                    "is full again, but had no room for some keys, which lack their copy there");
}

bool server_id_must_store(const struct server_id *id)
{
    if (id->finding == ID_READ)
        return !id->known.is_full && id->backend->refill.completed == id->known.id;
    return id->finding != ID_NOT_READ;
}

/* `cas` is that of the record to replace, or 0 for `mode` alone to decide. With -C every token is 0. */
static void send_store(struct server_id *id, enum store_mode mode, uint64_t cas, subrequest_handler *on_end)
{
    char value[sizeof "18446744073709551615 full"];
    snprintf(value, sizeof value, "%" PRIu64 " %s", id->storing.id, state_word(id->storing.is_full));
    const struct item item = { .value.slice = slice_of(value) };
    if (cas)
        compose_store_if_unchanged(&id->store.command, SERVER_ID_PROBE.key, &item, cas);
    else
        compose_store(&id->store.command, SERVER_ID_PROBE.key, &item, mode);
    link_send(id->loop, id->backend, 0, subrequest_prepare(&id->store, on_end));
}

/* If it has failed, the next probe shows what happened. */
static void on_store_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct server_id *id = CONTAINER_OF(subrequest, struct server_id, store);
    if (outcome->reply.kind == REPLY_HD) {
        reply_find_number(&outcome->reply, 'c', &id->storing.cas);
        note_record(id, &id->storing, true);
    }
    id->on_stored(id->context);
}

/* A server that has no room for a new value drops the old one, and so makes room. */
static void on_marked(struct subrequest *subrequest, const struct outcome *outcome)
{
    if (outcome->reply.kind == REPLY_SERVER_ERROR)
        send_store(CONTAINER_OF(subrequest, struct server_id, store), STORE_IF_ABSENT, 0, on_store_end);
    else
        on_store_end(subrequest, outcome);
}

void server_id_store(struct server_id *id)
{
    enum finding finding = id->finding;
    id->finding = ID_NOT_READ;
    if (finding == ID_READ) {
        id->storing = (struct id_record){ id->known.id, .is_full = true };
        send_store(id, STORE_ALWAYS, id->known.cas, on_marked);
    } else {
        id->storing = (struct id_record){ random_id(), .is_full = false };
        send_store(id, finding == ID_DAMAGED ? STORE_ALWAYS : STORE_IF_ABSENT, 0, on_store_end);
    }
}

struct server_id *server_id_new(struct backend *backend, struct loop *loop, void (*on_stored)(void *context),
                                void *context)
{
    struct server_id *id = malloc(sizeof *id);
    if (id)
        *id = (struct server_id){ backend, loop, on_stored, .context = context };
    return id;
}

void server_id_free(struct server_id *id)
{
    if (id)
        want_refill(id->backend, 0);
    free(id);
}
