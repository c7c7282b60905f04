#include "net/endpoint.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int from_path(const char *path, struct endpoints *endpoints)
{
    struct endpoint *endpoint = &endpoints->at[0];
    size_t size = strlen(path) + 1;
    if (size > sizeof endpoint->local.sun_path)
        return EAI_OVERFLOW;
    endpoint->size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size);
    endpoint->local.sun_family = AF_UNIX;
    memcpy(endpoint->local.sun_path, path, size);
    endpoints->count = 1;
    return 0;
}

static void add_if_new(struct endpoints *endpoints, const struct addrinfo *info)
{
    struct endpoint endpoint = { .size = info->ai_addrlen };
    if (endpoints->count == COUNT_OF(endpoints->at) || info->ai_addrlen > sizeof endpoint.ip)
        return;
    memcpy(&endpoint.ip, info->ai_addr, info->ai_addrlen);
    for (size_t i = 0; i < endpoints->count; i++) {
        if (endpoint_equals(&endpoints->at[i], &endpoint))
            return;
    }
    endpoints->at[endpoints->count++] = endpoint;
}

/* Returns getaddrinfo's status. */
static int look_up(const struct address *address, int flags, struct endpoints *endpoints)
{
    memset(endpoints, 0, sizeof *endpoints);
    if (address->is_unix)
        return from_path(address->host, endpoints);

    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", address->port);
    struct addrinfo *found, hints = { .ai_socktype = SOCK_STREAM, .ai_flags = flags | AI_NUMERICSERV };
    int status = getaddrinfo(address->host, port, &hints, &found);
    if (status != 0)
        return status;
    for (const struct addrinfo *info = found; info; info = info->ai_next)
        add_if_new(endpoints, info);
    freeaddrinfo(found);
    return endpoints->count ? 0 : EAI_NONAME;
}

bool endpoints_from_literal(const struct address *address, struct endpoints *endpoints)
{
    return look_up(address, AI_NUMERICHOST, endpoints) == 0;
}

bool endpoints_resolve(const struct address *address, struct endpoints *endpoints, struct error *error)
{
    int status = look_up(address, 0, endpoints);
    if (status == 0)
        return true;
    return FAIL(error, "cannot resolve %s: %s", address->host,
                status == EAI_SYSTEM ? strerror(errno) : gai_strerror(status));
}

bool endpoint_equals(const struct endpoint *a, const struct endpoint *b)
{
    return a->size == b->size && memcmp(&a->local, &b->local, a->size) == 0;
}

int endpoint_connect(const struct endpoint *endpoint)
{
    int fd = socket(endpoint->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    socket_tune(fd, true);
    if (connect(fd, &endpoint->any, endpoint->size) == 0 || errno == EINPROGRESS)
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

int socket_connect_result(int fd)
{
    int result;
    socklen_t size = sizeof result;
    return getsockopt(fd, SOL_SOCKET, SO_ERROR, &result, &size) == 0 ? result : errno;
}

void socket_tune(int fd, bool keepalive)
{
    const int on = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (keepalive)
        setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
}

bool socket_peer(int fd, struct ucred *peer)
{
    socklen_t size = sizeof *peer;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, peer, &size) == 0;
}
