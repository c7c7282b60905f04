#include "backend/presence.h"

#include "backend/health.h"

void presence_note_lost_contact(struct backend *backend)
{
    if (backend->presence != PRESENCE_ABSENT)
        return;
    pthread_mutex_lock(&backend->lock);
    bool is_absent = backend->presence == PRESENCE_ABSENT;
    if (is_absent) {
        backend->presence = PRESENCE_GONE;
        backend->connect_info.endpoints = (struct endpoints){ 0 };
    }
    pthread_mutex_unlock(&backend->lock);
    if (!is_absent)
        return;
    backend_find_journal_peers(backend);
    health_hold_down(backend, "is not listed in DNS, and has no connection, so it is down");
}

static bool has_monitor_connection(const struct backend *backend)
{
    const struct backend_counters *counters = &backend->locals[MAIN_THREAD].counters;
    return counter_read(&counters->connections_opened) > counter_read(&counters->connections_closed);
}

static void note_listed(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    if (backend->presence == PRESENCE_GONE)
        endpoints_from_literal(&backend->address, &backend->connect_info.endpoints);
    backend->presence = PRESENCE_LISTED;
    pthread_mutex_unlock(&backend->lock);
    backend_find_journal_peers(backend);
}

/* To its hints, the time for which it was held down was an outage, even if it answered every probe. */
static void hold_down(struct backend *backend, bool is_held, enum presence_role role)
{
    if (backend->held_down_since && !is_held)
        backend->hints.reconnected_at = clock_now();
    if (!backend->held_down_since || !is_held)
        backend->held_down_since = is_held ? clock_now() : 0;
    if (is_held && role == PRESENCE_OWNER)
        health_mark_down(backend, "is not listed in DNS, so it counts as down");
    else if (is_held)
        health_hold_down(backend, "is to join, but counts as down until DNS lists it for this proxy");
}

void presence_set(struct backend *backend, bool is_listed, enum presence_role role)
{
    hold_down(backend, !is_listed && role != PRESENCE_OTHER, role);
    if (is_listed && backend->presence != PRESENCE_LISTED) {
        note_listed(backend);
    } else if (!is_listed && backend->presence == PRESENCE_LISTED) {
        backend->presence = PRESENCE_ABSENT;
        if (!has_monitor_connection(backend))
            presence_note_lost_contact(backend);
    }
}
