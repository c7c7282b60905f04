/* A user name and a password, and the forms in which clients send them. */
#pragma once

#include "base/slice.h"

enum { LOGIN_USER_MAX = 250, LOGIN_PASSWORD_MAX = 1024 };

struct login {
    struct slice user, password;
};

/* What memcached -Y answers to any command but a login, until the client has logged in. */
#define ERROR_UNAUTHENTICATED "CLIENT_ERROR unauthenticated\r\n"

/* Until then it takes any `set` for a login, and has these errors for it. */
#define ERROR_LOGIN_FAILED "CLIENT_ERROR authentication failure\r\n"
#define ERROR_LOGIN_FORMAT "CLIENT_ERROR bad authentication token format\r\n"
#define ERROR_LOGIN_TOO_LONG "CLIENT_ERROR auth token too long\r\n"

/* Reads the value of a text login: the user, a space and the password. Returns false if it has no space. */
bool login_parse_text(struct slice value, struct login *login);

/* Reads a SASL PLAIN message (RFC 4616). Returns false unless it has exactly three fields. */
bool login_parse_plain(struct slice message, struct login *login);

enum { LOGIN_COMMAND_MAX = LOGIN_USER_MAX + LOGIN_PASSWORD_MAX + 64 };

/*
 * Writes the `set` with which a text client logs in, and returns its size. A server without passwords would
 * store it as an item, so send it only after ERROR_UNAUTHENTICATED. The login must be within the limits.
 */
size_t login_write_text(struct login login, char out[LOGIN_COMMAND_MAX]);
