#include "monitor/server_id.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/random_id.h"
#include "link/link.h"
#include "protocol/record.h"
#include "protocol/words.h"

/*
 * A record that goes while the connection stays open was flushed. The other servers may be about to run the
 * same flush, each by its own clock, and a copy that was made just before would outlive it.
 */
static const micros WAIT_AFTER_FLUSH = 3 * SECOND;

enum { WORDS_BEFORE_CAS = 4 }; /* in a VALUE line */

const struct command SERVER_ID_PROBE = { .verb = VERB_GETS,
                                         .key = { RECORD_ID_KEY, sizeof RECORD_ID_KEY - 1 } };

static const char *state_word(bool is_full)
{
    return is_full ? "full" : "filling";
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
 * is the usual case at a first start, so the log is silent about it.
 */
static void note_new_id(struct server_id *id, const struct id_record *record, bool is_own)
{
    struct backend *backend = id->backend;
    bool was_flushed = id->known.id && id->connections == backend_monitor_connections(backend);
    id->refill_at = was_flushed ? clock_now() + WAIT_AFTER_FLUSH : 0;
    id->is_announced = id->known.id || (!record->is_full && (!is_own || backend->times_down));
    if (id->is_announced)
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
    if (record->is_full && id->is_announced) {
        id->is_announced = false;
        backend->refill.count++;
        backend_log(backend, LOG_INFO, "is full again; it has its copy of each key");
    }
}

void server_id_note_probe(struct server_id *id, const struct outcome *outcome)
{
    struct id_record record;
    if (outcome->failure || !id->backend->refill.is_used || !backend_is_recent_memcached(id->backend))
        id->finding = ID_NOT_READ;
    else if (outcome->reply.kind != REPLY_VALUE)
        id->finding = ID_MISSING;
    else if (read_record(&outcome->reply, &record))
        note_record(id, &record, false);
    else
        id->finding = ID_DAMAGED;
}

bool server_id_must_store(struct server_id *id)
{
    struct refill *refill = &id->backend->refill;
    if (!refill->is_used) {
        *id = (struct server_id){ id->backend, id->loop, .on_end = id->on_end };
        want_refill(id->backend, 0);
    }
    if (id->finding == ID_READ)
        return !id->known.is_full && refill->completed == id->known.id;
    return id->finding != ID_NOT_READ;
}

/*
 * A server that has no room to mark its record is as full as it can be. In every other case the next probe
 * shows what happened.
 */
static void on_stored(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct server_id *id = CONTAINER_OF(subrequest, struct server_id, store);
    struct id_record *record = &id->storing;
    enum reply_kind kind = outcome->reply.kind;
    if (kind == REPLY_HD)
        reply_find_number(&outcome->reply, 'c', &record->cas);
    if (kind == REPLY_HD || (kind == REPLY_SERVER_ERROR && record->is_full))
        note_record(id, record, true);
    id->on_end(id);
}

void server_id_store(struct server_id *id)
{
    bool is_full = id->finding == ID_READ;
    id->storing = (struct id_record){ is_full ? id->known.id : random_id(), .is_full = is_full };
    char value[sizeof "18446744073709551615 filling"];
    snprintf(value, sizeof value, "%" PRIu64 " %s", id->storing.id, state_word(is_full));
    const struct item item = { .value.slice = slice_of(value) };
    struct command *command = &id->store.command;
    if (is_full)
        compose_store_if_unchanged(command, SERVER_ID_PROBE.key, &item, id->known.cas);
    else
        compose_store(command, SERVER_ID_PROBE.key, &item,
                      id->finding == ID_DAMAGED ? STORE_ALWAYS : STORE_IF_ABSENT);
    id->finding = ID_NOT_READ;
    link_send(id->loop, id->backend, 0, subrequest_prepare(&id->store, on_stored));
}
