/*
 * Logging in to a backend that runs with -Y, for links and listings alike.
 *
 * The login is a `set`, which a server without -Y would store for any client to read. So a connection sends
 * its first command alone, and logs in only if the answer demands that. Nothing follows the login until it
 * has been answered, or after a refusal the server would take a client's `set` for another login.
 *
 * The first command must have five bytes or more before its CRLF: memcached 1.6.45 hangs up on a shorter one.
 */
#pragma once

#include "backend/backend.h"
#include "base/output.h"

/* Whether the input starts with the answer of a server that has had no login. */
bool backend_login_is_demanded(struct slice input);

/*
 * Both return NULL, or why the connection has failed. That never quotes the server, and the log has had it if
 * the password is the cause.
 */
const char *backend_login_send(struct backend *backend, struct output *output);
const char *backend_login_check(struct backend *backend, struct slice answer);

/* The same for a login that has had no answer in time. It never returns NULL. */
const char *backend_login_time_out(struct backend *backend);
