/* Opens a link's connection, trying each of the addresses that its backend's name has. */
#include <errno.h>
#include <unistd.h>

#include "link/private.h"

static void fail_to_connect(struct link *link, int cause)
{
    bool is_ours = cause == EMFILE || cause == ENFILE || cause == ENOMEM || cause == ENOBUFS;
    link_fail(link, is_ours ? FAILURE_RESOURCES : FAILURE_CONNECT, strerror(cause));
}

/* Returns 0, or the errno. */
static int begin_connecting(struct link *link, const struct backend_contact *contact)
{
    int fd = endpoint_connect(&contact->endpoints.at[link->attempt]);
    if (fd < 0)
        return errno;
    SSL *tls = contact->tls ? tls_connect(contact->tls, fd, contact->tls_name) : NULL;
    if (contact->tls && !tls) {
        close(fd);
        return ENOMEM;
    }
    if (stream_open(&link->stream, link->loop, fd, tls, link_on_event, link) &&
        stream_await_writable(&link->stream))
        return 0;
    stream_close(&link->stream);
    return ENOMEM;
}

/* `cause` is why the attempt before this one failed. */
static void try_endpoints(struct link *link, const struct backend_contact *contact, int cause)
{
    for (; link->attempt < contact->endpoints.count; link->attempt++) {
        cause = begin_connecting(link, contact);
        if (cause == 0) {
            link->state = LINK_CONNECTING;
            return;
        }
    }
    fail_to_connect(link, cause);
}

void link_dial(struct link *link)
{
    struct backend_contact contact;
    link->epoch = backend_epoch(link->backend);
    backend_get_contact(link->backend, &contact);
    if (contact.endpoints.count)
        try_endpoints(link, &contact, 0);
    else if (contact.is_resolving)
        link->state = LINK_RESOLVING;
    else
        link_fail(link, FAILURE_UNRESOLVED, "its name does not resolve");
    tls_context_release(contact.tls);
}

static void prefer_endpoint(struct link *link, size_t index)
{
    struct backend_contact contact;
    backend_get_contact(link->backend, &contact);
    if (index < contact.endpoints.count)
        backend_prefer(link->backend, &contact.endpoints.at[index]);
    tls_context_release(contact.tls);
}

static void try_next_endpoint(struct link *link, int cause)
{
    struct backend_contact contact;
    stream_close(&link->stream);
    backend_get_contact(link->backend, &contact);
    link->attempt++;
    try_endpoints(link, &contact, cause);
    tls_context_release(contact.tls);
}

void link_finish_dialling(struct link *link)
{
    int cause = socket_connect_result(link->stream.fd);
    if (cause) {
        try_next_endpoint(link, cause);
        return;
    }
    if (!stream_set_reading(&link->stream, true)) {
        fail_to_connect(link, ENOMEM);
        return;
    }
    if (link->attempt)
        prefer_endpoint(link, link->attempt);
    counter_add(&link->counters->connections_opened, 1);
    link_greet(link);
}

void link_time_out(struct link *link)
{
    if (link->state == LINK_RESOLVING) {
        link_fail(link, FAILURE_UNRESOLVED, "its name did not resolve in time");
        return;
    }
    /* An address that swallows packets would otherwise use up the timeout before the others, every time. */
    if (link->state == LINK_CONNECTING)
        prefer_endpoint(link, link->attempt + 1);
    /* Behind a twemproxy, it may be only the server of the link's own key that has stalled. */
    if (link->state == LINK_GREETING || (link->queue.first && part_is_links_own(link->queue.first)))
        link->fencing.key_number++;
    link_fail(link, FAILURE_TIMEOUT, "timed out");
}
