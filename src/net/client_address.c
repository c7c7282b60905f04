#include "net/client_address.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "net/endpoint.h"

int client_address_accept(int listener, struct client_address *address)
{
    *address = (struct client_address){ 0 };
    socklen_t size = sizeof address->v6;
    int fd = accept4(listener, &address->any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    struct ucred credentials;
    if (fd >= 0 && address->any.sa_family == AF_UNIX && socket_peer(fd, &credentials))
        address->pid = credentials.pid;
    return fd;
}

struct client_address_text client_address_spell(const struct client_address *address)
{
    struct client_address_text spelled;
    char host[INET6_ADDRSTRLEN] = "";
    if (address->any.sa_family == AF_INET) {
        inet_ntop(AF_INET, &address->v4.sin_addr, host, sizeof host);
        snprintf(spelled.text, sizeof spelled.text, "%s:%u", host, ntohs(address->v4.sin_port));
    } else if (address->any.sa_family == AF_INET6) {
        inet_ntop(AF_INET6, &address->v6.sin6_addr, host, sizeof host);
        snprintf(spelled.text, sizeof spelled.text, "[%s]:%u", host, ntohs(address->v6.sin6_port));
    } else {
        snprintf(spelled.text, sizeof spelled.text, "pid:%d", (int)address->pid);
    }
    return spelled;
}
