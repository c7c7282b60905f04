/*
 * How `chashd reload` learns an outcome. It connects to the daemon's socket, and then sends SIGHUP. The
 * daemon answers with the outcome of the first reload that begins after the connect.
 *
 * The daemon reads nothing from the socket, so only those whom the kernel lets signal it can cause a reload.
 * The socket is abstract: it needs no writable folder, and goes with its process. Anyone can take such a
 * name, so a caller must check who is listening.
 *
 * The two ends may be of different releases, so none of this may change.
 */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/macros.h"

/*
 * An answer is one packet: one of these bytes, a message, and any warnings. The message and each warning end
 * in a NUL.
 */
enum reload_outcome { RELOAD_APPLIED = 'A', RELOAD_REFUSED = 'R', RELOAD_NO_OUTCOME = 'N' };

enum { RELOAD_ANSWER_MAX = 32 * KB, RELOAD_SOCKET_TYPE = SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC };

/* Fills in the address of that process's socket, and returns its size. */
socklen_t reload_socket_address(pid_t pid, struct sockaddr_un *address);
