#include "topology/generation_ref.h"

static void adopt_current(struct runtime_thread *thread)
{
    struct generation *generation = fleet_hold_current(thread->runtime);
    struct generation_ref *ref = &generation->views[thread->loop->index];
    *(thread->current ? &thread->current->newer : &thread->oldest) = ref;
    thread->current = ref;
    thread->current_serial = generation->serial;
}

static void drop_oldest(struct runtime_thread *thread)
{
    struct generation_ref *ref = thread->oldest;
    thread->oldest = ref->newer;
    generation_release(ref->generation);
}

static void wake_if_sole(struct generation_ref *ref)
{
    if (ref->is_sole || !generation_is_sole(ref->generation))
        return;
    ref->is_sole = true;
    for (struct task *task; (task = TAILQ_FIRST(&ref->waiting));) {
        TAILQ_REMOVE(&ref->waiting, task, queue);
        task->run(task);
    }
}

void view_catch_up(struct runtime_thread *thread)
{
    if (thread->current_serial != thread->runtime->current_serial)
        adopt_current(thread);
    while (thread->oldest != thread->current && thread->oldest->users == 0)
        drop_oldest(thread);

    uint64_t oldest_serial = thread->oldest->generation->serial;
    if (atomic_exchange(&thread->oldest_serial, oldest_serial) != oldest_serial)
        runtime_wake_workers(thread->runtime);
    wake_if_sole(thread->oldest);
}

void view_when_sole(struct generation_ref *ref, struct task *task)
{
    if (ref->is_sole)
        task->run(task);
    else
        TAILQ_INSERT_TAIL(&ref->waiting, task, queue);
}

void view_drop_all(struct runtime_thread *thread)
{
    while (thread->oldest)
        drop_oldest(thread);
    thread->current = NULL;
    thread->oldest_serial = UINT64_MAX;
    runtime_wake_workers(thread->runtime);
}
