/* One command for one record on a witness. It keeps the witness and its coordinator until it has ended. */
#include "link/link.h"
#include "monitor/coordination/private.h"

/* A server that has no room for one record is unlikely to have any for the next. */
enum { PROBES_AFTER_REFUSAL = 10 };

struct record_request {
    struct subrequest subrequest;
    struct witness *witness;
    struct fanout *fanout;
    record_handler *on_end;
    void *context;
    struct record_key key;
};

static void note_outcome(struct witness *witness, const struct outcome *outcome)
{
    witness->is_failing = outcome->failure != FAILURE_NONE;
    if (reply_is_error(outcome->reply.kind))
        witness->full_until = clock_now() + PROBES_AFTER_REFUSAL * witness->backend->probe_interval;
}

static void on_request_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct record_request *request = CONTAINER_OF(subrequest, struct record_request, subrequest);
    struct coordinator *coordinator = request->witness->coordinator;
    note_outcome(request->witness, outcome);
    if (request->on_end)
        request->on_end(request->context, outcome);
    if (request->fanout)
        fanout_end_one(request->fanout);
    witness_release(request->witness);
    free(request);
    coordinator_release(coordinator);
}

static void compose(struct command *out, struct slice key, const struct record_command *command)
{
    const struct item item = { .value.slice = command->value.data ? command->value : SLICE(""),
                               .flags = command->flags,
                               .expiry = command->expiry };
    switch (command->action) {
    case RECORD_GET:
        *out = (struct command){ .verb = VERB_GET, .key = key };
        return;
    case RECORD_FETCH:
        compose_fetch(out, key);
        return;
    case RECORD_SUMMARY:
        compose_summary(out, key);
        return;
    case RECORD_FLAGS:
        compose_flags_and_token(out, key);
        return;
    case RECORD_STORE:
        if (command->cas)
            compose_store_if_unchanged(out, key, &item, command->cas);
        else
            compose_store(out, key, &item, command->mode ? command->mode : STORE_ALWAYS);
        return;
    case RECORD_DELETE:
        if (command->cas)
            compose_delete_if_unchanged(out, key, command->cas);
        else
            compose_delete(out, key);
        return;
    }
}

void record_send(struct witness *witness, const struct record_command *command, struct fanout *fanout,
                 record_handler *on_end, void *context)
{
    struct record_request *request = witness->is_gone ? NULL : malloc(sizeof *request);
    if (!request) {
        witness->is_failing = true;
        if (on_end)
            on_end(context, &(struct outcome){ .failure = FAILURE_RESOURCES });
        return;
    }
    *request = (struct record_request){
        .witness = witness_hold(witness), fanout, on_end, context, record_key_of(command->kind, command->id)
    };
    witness->coordinator->users++;
    if (fanout)
        fanout_add(fanout);
    compose(&request->subrequest.command, slice_of(request->key.text), command);
    /*
     * A write that fails is journaled, and the repair would then delete a record that holds other proxies'
     * hints. These commands are all safe to lose or to repeat, so the link may treat them as reads.
     */
    request->subrequest.command.writes = false;
    link_send(witness->coordinator->loop, witness->backend, 0,
              subrequest_prepare(&request->subrequest, on_request_end));
}

struct slice record_value(const struct outcome *outcome)
{
    enum reply_kind kind = outcome->reply.kind;
    return kind == REPLY_VA || kind == REPLY_VALUE ? reply_value(&outcome->reply) : SLICE("");
}

uint64_t record_number(const struct outcome *outcome, char letter)
{
    uint64_t number = 0;
    if (outcome->reply.kind == REPLY_VA || outcome->reply.kind == REPLY_HD)
        reply_find_number(&outcome->reply, letter, &number);
    return number;
}

enum segment_state record_segment_state(const struct outcome *outcome)
{
    uint64_t flags = record_number(outcome, 'f');
    return flags <= SEGMENT_GIVEN_UP ? (enum segment_state)flags : SEGMENT_WAITING;
}
