#include "monitor/repair.h"

#include "protocol/compose.h"

enum { BATCH_MAX = 2048 };

struct step {
    struct request request;
    struct command command;
    struct journal_debt debt;
    struct repair *repair;
};

struct repair {
    struct backend *backend;
    void (*on_end)(void *owner, enum repair_result result);
    void *owner;
    enum repair_result result;
    size_t unfinished;
    struct step delayed_flush;
    size_t count;
    struct step steps[];
};

struct repair *repair_new(struct backend *backend, uint64_t newest)
{
    struct journal_debt debts[BATCH_MAX];
    size_t count = journal_list(backend, newest, debts, BATCH_MAX);
    struct repair *repair = count ? malloc(sizeof *repair + count * sizeof repair->steps[0]) : NULL;
    if (!repair)
        return NULL;
    *repair = (struct repair){ backend, .result = count == BATCH_MAX ? REPAIR_UNFINISHED : REPAIR_CAUGHT_UP,
                               .count = count };
    for (size_t i = 0; i < count; i++)
        repair->steps[i] = (struct step){ .debt = debts[i] };
    return repair;
}

static void finish_one(struct repair *repair)
{
    if (--repair->unfinished)
        return;
    struct repair finished = *repair;
    free(repair);
    finished.on_end(finished.owner, finished.result);
}

/* A key that the backend will not delete goes to the back, so that it does not hold up the others. */
static void note_failure(struct repair *repair, const struct step *step, enum failure failure)
{
    bool is_answered = !failure || failure == FAILURE_PROTOCOL;
    enum repair_result result = is_answered ? REPAIR_REFUSED : REPAIR_FAILED;
    repair->result = MIN(repair->result, result);
    if (is_answered && step->debt.entry)
        journal_postpone(repair->backend, &step->debt);
}

static void on_step_end(struct request *request, const struct outcome *outcome)
{
    struct step *step = CONTAINER_OF(request, struct step, request);
    struct repair *repair = step->repair;
    bool is_refused = reply_is_error(outcome->reply.kind), is_flush = !step->debt.entry;
    if (is_refused && is_flush)
        backend_log(repair->backend, LOG_WARN,
                    "refuses flush_all, so it may serve values that should be gone");
    /* A key that cannot even be named to the backend cannot be read from it either. */
    if (outcome->failure || (is_refused && !is_flush && outcome->reply.kind != REPLY_UNSUPPORTED))
        note_failure(repair, step, outcome->failure);
    else if (step != &repair->delayed_flush)
        journal_settle(repair->backend, &step->debt);
    command_drop(&step->command);
    finish_one(repair);
}

static void send_step(struct repair *repair, struct loop *loop, struct step *step)
{
    step->repair = repair;
    step->request = (struct request){ .command = &step->command, .on_end = on_step_end };
    repair->unfinished++;
    link_send(loop, repair->backend, 0, &step->request);
}

/*
 * Several flushes may have been missed, so one is always done at once; the latest one's delay is then kept
 * too.
 */
static void send_flush(struct repair *repair, struct loop *loop, struct step *step)
{
    time_t when = step->debt.flush_time, delay = when - time(NULL);
    compose_flush(&step->command, 0);
    send_step(repair, loop, step);
    if (delay <= 0)
        return;
    compose_flush(&repair->delayed_flush.command, (int32_t)(delay > RELATIVE_EXPIRY_MAX ? when : delay));
    send_step(repair, loop, &repair->delayed_flush);
}

void repair_run(struct repair *repair, struct loop *loop,
                void (*on_end)(void *owner, enum repair_result result), void *owner)
{
    repair->on_end = on_end;
    repair->owner = owner;
    repair->unfinished = 1;
    for (struct step *step = repair->steps; step < repair->steps + repair->count; step++) {
        if (!step->debt.entry) {
            send_flush(repair, loop, step);
            continue;
        }
        compose_delete(&step->command, step->debt.entry->key);
        send_step(repair, loop, step);
    }
    finish_one(repair);
}
