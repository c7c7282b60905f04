#include "route/shelter.h"

#include "fleet/view.h"
#include "route/guard.h"

struct sheltered {
    struct part part;
    struct part *original;
    struct view *view;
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

static void on_end(struct part *part, const struct outcome *outcome)
{
    struct sheltered *sheltered = CONTAINER_OF(part, struct sheltered, part);
    struct part *original = sheltered->original;
    if (sheltered->turn.line)
        turn_end(&sheltered->turn, NULL);
    heap_give(sheltered, sizeof *sheltered);
    part_end(original, outcome);
}

static void on_granted(struct task *task)
{
    struct sheltered *sheltered = CONTAINER_OF(task, struct sheltered, turn.granted);
    sheltered->next(sheltered->view, sheltered->pool, &sheltered->part);
}

static void on_sole(struct task *task)
{
    struct sheltered *sheltered = CONTAINER_OF(task, struct sheltered, when_sole);
    if (!(sheltered->shelter & SHELTER_FROM_FLUSH))
        sheltered->next(sheltered->view, sheltered->pool, &sheltered->part);
    else if (!shelter_ask_flush_turn(&sheltered->turn, sheltered->view->loop->index))
        guard_refuse(sheltered->pool, &sheltered->part);
}

void shelter_send(struct view *view, const struct pool *pool, struct part *part, enum shelter shelter,
                  route *next)
{
    struct sheltered *sheltered = heap_take(sizeof *sheltered);
    if (!sheltered) {
        guard_refuse(pool, part);
        return;
    }
    *sheltered = (struct sheltered){
        .part = { .command = part->command, .on_end = on_end },
        .original = part,
        .view = view,
        .pool = pool,
        .next = next,
        .shelter = shelter,
        .when_sole.run = on_sole,
        .turn = { .granted.run = on_granted, .loop = view->loop },
    };
    /* In this order: an older generation's flush may be waiting for the turn. */
    if (shelter & SHELTER_FROM_OLD_GENERATIONS)
        view_when_sole(view, &sheltered->when_sole);
    else
        on_sole(&sheltered->when_sole);
}
