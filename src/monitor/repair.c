#include "monitor/repair.h"

#include "link/link.h"
#include "link/subrequest.h"
#include "protocol/record.h"

struct step {
    struct subrequest subrequest;
    const struct journal_entry *entry;
    struct repair *repair;
};

struct repair {
    struct backend *backend;
    struct loop *loop;
    struct journal_batch *batch;
    repair_handler *on_end;
    void *context;
    enum repair_result result;
    struct fanout fanout;
    struct step delayed_flush;
    struct step steps[]; /* one for each entry */
};

static void on_all_ended(struct fanout *fanout)
{
    struct repair *repair = CONTAINER_OF(fanout, struct repair, fanout);
    struct repair finished = *repair;
    free(repair->batch);
    free(repair);
    finished.on_end(finished.context, finished.result);
}

/* A key that the backend will not delete goes to the back, so that it does not hold up the others. */
static void note_failure(struct repair *repair, const struct step *step, enum failure failure)
{
    bool is_answered = !failure || failure == FAILURE_PROTOCOL;
    enum repair_result result = is_answered ? REPAIR_REFUSED : REPAIR_FAILED;
    repair->result = MIN(repair->result, result);
    if (is_answered)
        journal_postpone(&repair->backend->journal, step->entry);
}

/* In this order, so that the backend never looks full in between. A flush takes the server's id with it. */
static void note_repaired(struct backend *backend, const struct journal_entry *entry)
{
    if (backend->refill.is_used && !entry->is_flush && !key_is_record(entry->key))
        journal_add(&backend->refill.repaired, &(struct journal_entry){ .key = entry->key });
    journal_remove(&backend->journal, entry);
}

static void on_step_end(struct subrequest *subrequest, const struct outcome *outcome)
{
    struct step *step = CONTAINER_OF(subrequest, struct step, subrequest);
    struct repair *repair = step->repair;
    bool is_refused = reply_is_error(outcome->reply.kind), is_flush = step->entry->is_flush;
    if (is_refused && is_flush)
        backend_log(repair->backend, LOG_WARN,
                    "refuses flush_all, so it may serve values that should be gone");
    /* A key that cannot even be named to the backend cannot be read from it either. */
    if (outcome->failure || (is_refused && !is_flush && outcome->reply.kind != REPLY_UNSUPPORTED))
        note_failure(repair, step, outcome->failure);
    else if (step != &repair->delayed_flush)
        note_repaired(repair->backend, step->entry);
}

static void send_step(struct repair *repair, struct step *step, const struct journal_entry *entry)
{
    step->repair = repair;
    step->entry = entry;
    link_send(repair->loop, repair->backend, 0,
              subrequest_prepare_in(&repair->fanout, &step->subrequest, on_step_end));
}

/*
 * Several flushes may have been missed, so one is always done at once. The latest one's delay is then kept
 * too.
 */
static void send_flush(struct repair *repair, struct step *step, const struct journal_entry *entry)
{
    time_t when = entry->flush_time, delay = when - time(NULL);
    compose_flush(&step->subrequest.command, 0);
    send_step(repair, step, entry);
    if (delay <= 0)
        return;
    compose_flush(&repair->delayed_flush.subrequest.command,
                  (int32_t)(delay > RELATIVE_EXPIRY_MAX ? when : delay));
    send_step(repair, &repair->delayed_flush, entry);
}

bool repair_start(struct backend *backend, struct loop *loop, struct journal_batch *batch,
                  repair_handler *on_end, void *context)
{
    struct repair *repair = malloc(sizeof *repair + batch->count * sizeof repair->steps[0]);
    if (!repair) {
        free(batch);
        return false;
    }
    *repair = (struct repair){
        .backend = backend,
        .loop = loop,
        .batch = batch,
        .on_end = on_end,
        .context = context,
        .result = batch->count == REPAIR_BATCH_MAX ? REPAIR_UNFINISHED : REPAIR_CAUGHT_UP,
    };
    fanout_open(&repair->fanout, on_all_ended);
    for (size_t i = 0; i < batch->count; i++) {
        const struct journal_entry *entry = &batch->entries[i];
        if (entry->is_flush) {
            send_flush(repair, &repair->steps[i], entry);
            continue;
        }
        compose_delete(&repair->steps[i].subrequest.command, entry->key);
        send_step(repair, &repair->steps[i], entry);
    }
    fanout_close(&repair->fanout);
    return true;
}
