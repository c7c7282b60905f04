#include "fleet/view.h"

static void adopt_current(struct fleet_thread *thread)
{
    struct generation *generation = fleet_hold_current(thread->fleet);
    struct view *view = &generation->views[thread->loop->index];
    *(thread->current ? &thread->current->newer : &thread->oldest) = view;
    thread->current = view;
    thread->current_serial = generation->serial;
}

static void drop_oldest(struct fleet_thread *thread)
{
    struct view *view = thread->oldest;
    thread->oldest = view->newer;
    generation_release(view->generation);
}

static void wake_if_sole(struct view *view)
{
    if (view->is_sole || !generation_is_sole(view->generation))
        return;
    view->is_sole = true;
    for (struct task *task; (task = TAILQ_FIRST(&view->waiting));) {
        TAILQ_REMOVE(&view->waiting, task, queue);
        task->run(task);
    }
}

void view_catch_up(struct fleet_thread *thread)
{
    if (thread->current_serial != thread->fleet->current_serial)
        adopt_current(thread);
    while (thread->oldest != thread->current && thread->oldest->users == 0)
        drop_oldest(thread);

    uint64_t oldest_serial = thread->oldest->generation->serial;
    if (atomic_exchange(&thread->oldest_serial, oldest_serial) != oldest_serial)
        fleet_tell_workers(thread->fleet);
    wake_if_sole(thread->oldest);
}

void view_when_sole(struct view *view, struct task *task)
{
    if (view->is_sole)
        task->run(task);
    else
        TAILQ_INSERT_TAIL(&view->waiting, task, queue);
}

void view_drop_all(struct fleet_thread *thread)
{
    while (thread->oldest)
        drop_oldest(thread);
    thread->current = NULL;
    thread->oldest_serial = UINT64_MAX;
    fleet_tell_workers(thread->fleet);
}
