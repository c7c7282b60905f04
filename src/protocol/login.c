#include "protocol/login.h"

#include <stdio.h>

#include "base/assert.h"
#include "protocol/command.h"

/* Splits `rest` at its first `separator`. Returns false if it has none. */
static bool take_field(struct slice *rest, char separator, struct slice *field)
{
    const char *end = memchr(rest->data, separator, rest->size);
    if (!end)
        return false;
    *field = slice_between(rest->data, end);
    *rest = slice_after(*rest, field->size + 1);
    return true;
}

bool login_parse_text(struct slice value, struct login *login)
{
    login->password = value;
    return take_field(&login->password, ' ', &login->user);
}

/* The first field names a user to act as. All users have the same rights, so it makes no difference. */
bool login_parse_plain(struct slice message, struct login *login)
{
    struct slice unused;
    login->password = message;
    return take_field(&login->password, '\0', &unused) && take_field(&login->password, '\0', &login->user) &&
           !memchr(login->password.data, '\0', login->password.size);
}

/* Its expiry is a date in 1970, so that nobody could read it if a server did store it. */
size_t login_write_text(struct login login, char out[LOGIN_COMMAND_MAX])
{
    ASSERT(login.user.size <= LOGIN_USER_MAX && login.password.size <= LOGIN_PASSWORD_MAX);
    size_t size = login.user.size + 1 + login.password.size;
    char *end = out + snprintf(out, LOGIN_COMMAND_MAX, "set chashd:login 0 %d %zu\r\n",
                               RELATIVE_EXPIRY_MAX + 1, size);
    end = mempcpy(end, login.user.data, login.user.size);
    *end++ = ' ';
    end = mempcpy(end, login.password.data, login.password.size);
    end = mempcpy(end, "\r\n", 2);
    return (size_t)(end - out);
}
