#include "link/backend_login.h"

#include <openssl/crypto.h>

#include "protocol/login.h"

bool backend_login_is_demanded(struct slice input)
{
    return slice_starts_with(input, SLICE(ERROR_UNAUTHENTICATED)) ||
           slice_starts_with(input, SLICE(ERROR_LOGIN_FAILED)) ||
           slice_starts_with(input, SLICE(ERROR_LOGIN_FORMAT)) ||
           slice_starts_with(input, SLICE(ERROR_LOGIN_TOO_LONG));
}

static const char *warn(struct backend *backend, const char *reason)
{
    backend_warn_of_login(backend, reason);
    return reason;
}

const char *backend_login_send(struct backend *backend, struct output *output)
{
    struct passwords *login = backend_hold_login(backend);
    if (!login)
        return warn(backend, "it wants a password; set backend_auth_file");
    char command[LOGIN_COMMAND_MAX];
    output_add(output, (struct slice){ command, login_write_text(passwords_first(login), command) });
    OPENSSL_cleanse(command, sizeof command);
    passwords_release(login);
    return NULL;
}

const char *backend_login_check(struct backend *backend, struct slice answer)
{
    if (slice_starts_with(answer, SLICE("STORED\r\n")))
        return NULL;
    if (slice_starts_with(answer, SLICE("CLIENT_ERROR ")))
        return warn(backend, "it refused the login in backend_auth_file");
    return "its answer to the login did not fit";
}

/* Another chashd refuses a login late, so with a short timeout this is all that shows of a wrong password. */
const char *backend_login_time_out(struct backend *backend)
{
    return warn(backend, "the login in backend_auth_file timed out, as a wrong one can");
}
