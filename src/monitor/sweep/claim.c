#include "monitor/sweep/claim.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/random_id.h"
#include "link/link.h"
#include "link/subrequest.h"
#include "protocol/record.h"

#define KEY SLICE(RECORD_CLAIM_KEY)

#define SWEPT_KEY SLICE(RECORD_SWEPT_KEY)

enum { LIFE_SECONDS = 10 };

static const micros RENEW_INTERVAL = 3 * SECOND;

typedef void claim_handler(struct claim *claim, const struct outcome *outcome);

struct claim {
    struct generation_refs *refs;
    struct backend *backend;
    struct task *on_news; /* NULL once it is released */
    enum claim_state state;
    bool is_stored; /* so it is deleted at its release */
    micros renew_at;
    char value[sizeof "18446744073709551615"];
    char work[sizeof "0123456789abcdef"]; /* empty if it is this proxy's alone */
    bool is_work_done;

    /* It has one request under way at most. */
    struct subrequest subrequest;
    struct generation_ref *ref; /* NULL while it has none */
    claim_handler *on_end;
};

static void on_request_end(struct subrequest *subrequest, const struct outcome *outcome);

/* It uses the generation so that the thread does not stop under it, but no pool, so that no client waits. */
static void send_to(struct claim *claim, struct backend *backend, claim_handler *on_end)
{
    claim->ref = claim->refs->current;
    claim->on_end = on_end;
    generation_ref_hold(claim->ref);
    link_send(claim->refs->loop, backend, 0, subrequest_prepare(&claim->subrequest, on_request_end));
}

static void ignore_outcome(struct claim *claim, const struct outcome *outcome)
{
}

static void send_delete(struct claim *claim)
{
    claim->is_stored = false;
    compose_delete(&claim->subrequest.command, KEY);
    send_to(claim, claim->backend, ignore_outcome);
}

static void send_work_done(struct claim *claim)
{
    claim->is_work_done = false;
    compose_store(&claim->subrequest.command, SWEPT_KEY,
                  &(struct item){ .value.slice = slice_of(claim->work) }, STORE_ALWAYS);
    send_to(claim, claim->backend, ignore_outcome);
}

static void finish_release(struct claim *claim)
{
    if (claim->is_work_done && backend_is_up(claim->backend)) {
        send_work_done(claim);
        return;
    }
    if (claim->is_stored && backend_is_up(claim->backend)) {
        send_delete(claim);
        return;
    }
    backend_release(claim->backend);
    free(claim);
}

static void on_request_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct claim *claim = CONTAINER_OF(subrequest, struct claim, subrequest);
    struct generation_ref *ref = claim->ref;
    claim->ref = NULL;
    claim->on_end(claim, outcome);
    if (claim->on_news)
        loop_defer(ref->loop, claim->on_news);
    else
        finish_release(claim);
    generation_ref_release(ref);
}

static void store(struct claim *claim, enum store_mode mode, claim_handler *on_end)
{
    const struct item item = { .value.slice = slice_of(claim->value), .expiry = LIFE_SECONDS };
    claim->renew_at = clock_now() + RENEW_INTERVAL;
    compose_store(&claim->subrequest.command, KEY, &item, mode);
    send_to(claim, claim->backend, on_end);
}

static void on_added(struct claim *claim, const struct outcome *outcome);

/*
 * It may be this process's own, from before an outage. One that lives longer than a claim can is damaged, and
 * would hold up every sweep. Both are replaced.
 */
static void on_fetched(struct claim *claim, const struct outcome *outcome)
{
    struct item other = { 0 };
    if (outcome->reply.kind == REPLY_VA)
        item_read(&outcome->reply, &other);
    bool is_void = outcome->reply.kind == REPLY_VA &&
                   (slice_equals(reply_value(&outcome->reply), slice_of(claim->value)) ||
                    (!other.is_uncopyable && (other.expiry == 0 || other.expiry > LIFE_SECONDS)));
    item_drop(&other);
    if (claim->on_news && (is_void || outcome->reply.kind == REPLY_EN))
        store(claim, is_void ? STORE_ALWAYS : STORE_IF_ABSENT, on_added);
    else
        claim->state = outcome->failure ? CLAIM_FAILED : CLAIM_TAKEN;
}

static void on_added(struct claim *claim, const struct outcome *outcome)
{
    claim->is_stored = outcome->reply.kind == REPLY_HD;
    if (outcome->reply.kind != REPLY_NS) {
        claim->state = outcome->failure ? CLAIM_FAILED : CLAIM_HELD;
    } else if (claim->on_news) {
        compose_fetch(&claim->subrequest.command, KEY);
        send_to(claim, claim->backend, on_fetched);
    }
}

/* The same for all of this process's claims on one address, and for no other. */
static uint64_t claim_number(const struct backend *backend)
{
    static _Thread_local uint64_t process_id;
    if (!process_id)
        process_id = random_id();
    return process_id ^ backend->address_hash;
}

static bool has_value(const struct reply *reply, const char *value)
{
    return reply->kind == REPLY_VALUE && slice_equals(reply_value(reply), slice_of(value));
}

static void on_work_read(struct claim *claim, const struct outcome *outcome)
{
    if (outcome->failure)
        claim->state = CLAIM_FAILED;
    else if (has_value(&outcome->reply, claim->work))
        claim->state = CLAIM_NOT_NEEDED;
    else if (claim->on_news)
        store(claim, STORE_IF_ABSENT, on_added);
}

struct claim *claim_take(struct generation_refs *refs, struct backend *backend, uint64_t work,
                         struct task *on_news)
{
    struct claim *claim = malloc(sizeof *claim);
    if (!claim)
        return NULL;
    *claim = (struct claim){ refs, backend_hold(backend), on_news, .state = CLAIM_PENDING };
    snprintf(claim->value, sizeof claim->value, "%" PRIu64, claim_number(backend));
    if (!work) {
        store(claim, STORE_IF_ABSENT, on_added);
        return claim;
    }
    snprintf(claim->work, sizeof claim->work, "%016" PRIx64, work);
    claim->subrequest.command = (struct command){ .verb = VERB_GET, .key = SWEPT_KEY };
    send_to(claim, backend, on_work_read);
    return claim;
}

enum claim_state claim_state(const struct claim *claim)
{
    return claim->state;
}

static void on_looked(struct claim *claim, const struct outcome *outcome)
{
    if (has_value(&outcome->reply, claim->value))
        claim->state = CLAIM_SEEN_ELSEWHERE;
    else
        claim->state = outcome->failure ? CLAIM_FAILED : CLAIM_HELD;
}

void claim_look_at(struct claim *claim, struct backend *other)
{
    ASSERT(!claim->ref);
    claim->state = CLAIM_PENDING;
    claim->subrequest.command = (struct command){ .verb = VERB_GET, .key = KEY };
    send_to(claim, other, on_looked);
}

void claim_renew_if_due(struct claim *claim)
{
    if (claim->is_stored && !claim->ref && clock_now() >= claim->renew_at && backend_is_up(claim->backend))
        store(claim, STORE_ALWAYS, ignore_outcome);
}

void claim_note_work_done(struct claim *claim)
{
    claim->is_work_done = claim->work[0];
}

void claim_release(struct claim *claim)
{
    if (!claim)
        return;
    claim->on_news = NULL;
    if (!claim->ref)
        finish_release(claim);
}
