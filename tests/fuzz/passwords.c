/* Any bytes give logins that a text client can send, or an error in plain ASCII that names the file. */
#include "config/passwords.h"

#include <assert.h>

#define PATH "/etc/chashd/users"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_first(const struct passwords *passwords)
{
    char command[LOGIN_COMMAND_MAX];
    size_t size = login_write_text(passwords_first(passwords), command);
    const char *value = (const char *)memchr(command, '\n', size) + 1;
    struct login sent;
    bool is_parsed = login_parse_text(slice_between(value, command + size - 2), &sent);
    assert(is_parsed && !memchr(value, '\0', (size_t)(command + size - value)));
    assert(passwords_include(passwords, passwords_check(passwords, sent)));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;
    struct passwords *passwords = passwords_parse((struct slice){ (const char *)data, size }, PATH, &error);
    if (passwords) {
        check_first(passwords);
        passwords_release(passwords);
        return 0;
    }
    assert(slice_starts_with(slice_of(error.message), SLICE(PATH ":")));
    for (const char *at = error.message; *at; at++)
        assert(*at >= ' ' && *at <= '~');
    return 0;
}
