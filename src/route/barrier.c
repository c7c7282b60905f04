#include "route/barrier.h"

#include "route/dispatch.h"
#include "topology/generation_ref.h"

struct sheltered {
    struct request request;
    struct request *original;
    struct generation_ref *ref;
    const struct pool *pool;
    route *next;
    enum shelter shelter;
    struct task when_sole;
    struct turn turn;
};

bool shelter_ask_flush_turn(struct turn *turn, unsigned worker_index)
{
    return turn_ask(turn, TURN_FLUSH, (struct slice){ (const char *)&worker_index, sizeof worker_index });
}

static void on_end(struct request *request, const struct outcome *outcome)
{
    struct sheltered *sheltered = CONTAINER_OF(request, struct sheltered, request);
    struct request *original = sheltered->original;
    if (sheltered->turn.line)
        turn_end(&sheltered->turn, NULL);
    heap_free(sheltered, sizeof *sheltered);
    request_end(original, outcome);
}

static void on_granted(struct task *task)
{
    struct sheltered *sheltered = CONTAINER_OF(task, struct sheltered, turn.granted);
    sheltered->next(sheltered->ref, sheltered->pool, &sheltered->request);
}

static void on_sole(struct task *task)
{
    struct sheltered *sheltered = CONTAINER_OF(task, struct sheltered, when_sole);
    if (!(sheltered->shelter & SHELTER_FROM_FLUSH))
        sheltered->next(sheltered->ref, sheltered->pool, &sheltered->request);
    else if (!shelter_ask_flush_turn(&sheltered->turn, sheltered->ref->loop->index))
        guard_refuse(sheltered->pool, &sheltered->request);
}

void shelter_send(struct generation_ref *ref, const struct pool *pool, struct request *request,
                  enum shelter shelter, route *next)
{
    struct sheltered *sheltered = heap_alloc(sizeof *sheltered);
    if (!sheltered) {
        guard_refuse(pool, request);
        return;
    }
    *sheltered = (struct sheltered){
        .request = { .command = request->command, .on_end = on_end },
        .original = request,
        .ref = ref,
        .pool = pool,
        .next = next,
        .shelter = shelter,
        .when_sole.run = on_sole,
        .turn = { .granted.run = on_granted, .loop = ref->loop },
    };
    /* In this order: an older generation's flush may be waiting for the turn. */
    if (shelter & SHELTER_FROM_OLD_GENERATIONS)
        view_when_sole(ref, &sheltered->when_sole);
    else
        on_sole(&sheltered->when_sole);
}
