#include "config/passwords.h"

#include <openssl/crypto.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/fingerprint.h"
#include "config/file.h"
#include "protocol/words.h"

struct passwords {
    atomic_size_t references;
    struct text bytes;
    size_t count;
    struct login logins[8];
};

struct passwords *passwords_read(const char *path, struct error *error)
{
    struct passwords *passwords = calloc(1, sizeof *passwords);
    if (!passwords)
        return NULL;
    passwords->references = 1;
    if (!file_read(path, &passwords->bytes, error)) {
        passwords_release(passwords);
        return NULL;
    }
    struct slice rest = text_slice(&passwords->bytes);
    for (struct slice line; passwords->count < 8 && (line = line_next(&rest)).size;) {
        const char *colon = memchr(line.data, ':', line.size);
        if (colon)
            passwords->logins[passwords->count++] =
                (struct login){ slice_between(line.data, colon), slice_between(colon + 1, slice_end(line)) };
    }
    return passwords;
}

struct passwords *passwords_read_one(const char *path, struct error *error)
{
    return passwords_read(path, error);
}

struct passwords *passwords_hold(struct passwords *passwords)
{
    if (passwords)
        passwords->references++;
    return passwords;
}

void passwords_release(struct passwords *passwords)
{
    if (!passwords || --passwords->references)
        return;
    text_free(&passwords->bytes);
    free(passwords);
}

struct login passwords_first(const struct passwords *passwords)
{
    return passwords->logins[0];
}

static login_id id_of(struct login login)
{
    login_id id = 1;
    for (const char *at = login.user.data; at < slice_end(login.password); at++)
        id = id * 31 + (uint8_t)*at;
    return id | 1;
}

login_id passwords_check(const struct passwords *passwords, struct login login)
{
    for (size_t i = 0; i < passwords->count; i++) {
        if (slice_equals(passwords->logins[i].user, login.user) &&
            slice_equals(passwords->logins[i].password, login.password))
            return id_of(passwords->logins[i]);
    }
    return 0;
}

bool passwords_include(const struct passwords *passwords, login_id id)
{
    for (size_t i = 0; i < passwords->count; i++) {
        if (id_of(passwords->logins[i]) == id)
            return true;
    }
    return false;
}
