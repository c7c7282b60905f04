#include "daemon/reload_socket.h"

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/stat.h>

/* Containers that share a network, as in a pod, can each have a chashd with the same process id. */
static uintmax_t pid_namespace(void)
{
    struct stat file;
    return stat("/proc/self/ns/pid", &file) == 0 ? file.st_ino : 0;
}

socklen_t reload_socket_address(pid_t pid, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){ .sun_family = AF_UNIX };
    int size = snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "chashd/reload/%ju/%d",
                        pid_namespace(), pid);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)size);
}
