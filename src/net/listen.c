#include "net/listen.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_abandoned_socket(const struct endpoint *endpoint)
{
    struct stat file;
    if (lstat(endpoint->local.sun_path, &file) != 0 || !S_ISSOCK(file.st_mode))
        return false;
    int fd = endpoint_connect(endpoint);
    if (fd < 0)
        return errno == ECONNREFUSED;
    close(fd);
    return false;
}

static void remove_if_abandoned(const struct endpoint *endpoint)
{
    if (is_abandoned_socket(endpoint))
        unlink(endpoint->local.sun_path);
}

/* No one can connect before listen, so the file's mode is right from the first moment that it matters. */
static bool bind_file(int fd, const struct endpoint *endpoint, mode_t mode)
{
    const char *path = endpoint->local.sun_path;
    remove_if_abandoned(endpoint);
    return bind(fd, &endpoint->any, endpoint->size) == 0 && (mode == 0 || chmod(path, mode) == 0);
}

static void share_port(int fd)
{
    const int on = 1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEPORT, &on, sizeof on);
}

static bool bind_port(int fd, const struct endpoint *endpoint, bool reuse_port)
{
    const int on = 1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (reuse_port)
        share_port(fd);
    /* [::] then means IPv6 alone on every system, and can stand beside 0.0.0.0. */
    if (endpoint->any.sa_family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on);
    return bind(fd, &endpoint->any, endpoint->size) == 0;
}

/* Most clients that are given a name such as localhost try only its IPv4 address. */
static const struct endpoint *choose(const struct endpoints *endpoints)
{
    for (size_t i = 0; i < endpoints->count; i++) {
        if (endpoints->at[i].any.sa_family == AF_INET)
            return &endpoints->at[i];
    }
    return &endpoints->at[0];
}

int listen_open(const struct address *address, const struct listen_options *options, struct error *error)
{
    struct endpoints endpoints;
    if (!endpoints_resolve(address, &endpoints, error)) {
        error_prefix(error, "cannot listen on %s", address->text);
        return -1;
    }
    const struct endpoint *endpoint = choose(&endpoints);
    int fd = socket(endpoint->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    bool is_bound = fd >= 0 && (address->is_unix ? bind_file(fd, endpoint, options->socket_mode)
                                                 : bind_port(fd, endpoint, options->reuse_port));
    if (is_bound && listen(fd, (int)options->backlog) == 0)
        return fd;

    error_format(error, "cannot listen on %s: %s", address->text, strerror(errno));
    if (fd >= 0)
        close(fd);
    return -1;
}

void listen_update(int fd, const struct address *address, const struct listen_options *options)
{
    listen(fd, (int)options->backlog);
    if (!address->is_unix && options->reuse_port)
        share_port(fd);
    if (address->is_unix && options->socket_mode)
        chmod(address->host, options->socket_mode);
}

void listen_close(int fd, const struct address *address)
{
    struct endpoints endpoints;
    struct error error;
    close(fd);
    if (address->is_unix && endpoints_resolve(address, &endpoints, &error))
        remove_if_abandoned(&endpoints.at[0]);
}
