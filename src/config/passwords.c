#include "config/passwords.h"

#include <openssl/crypto.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/sha256.h"
#include "config/file.h"
#include "config/limits.h"
#include "config/password_file.h"
#include "config/secret.h"

/* Logins are kept as digests. Those all have one size, so comparing them takes the same time for any login.
 */
struct passwords {
    atomic_size_t references;
    struct text digests; /* an array of struct sha256 */
    struct text first;   /* the first login's user and then its password, for chashd to send */
    size_t first_user_size;
};

/* Returns false if memory runs out. The login must be within the limits. */
static bool digest_of(struct login login, struct sha256 *digest)
{
    char message[sizeof(size_t) + LOGIN_USER_MAX + LOGIN_PASSWORD_MAX];
    char *end = mempcpy(message, &login.user.size, sizeof(size_t));
    end = mempcpy(end, login.user.data, login.user.size);
    end = mempcpy(end, login.password.data, login.password.size);
    size_t size = (size_t)(end - message);
    bool ok = sha256_of((struct slice){ message, size }, digest);
    OPENSSL_cleanse(message, size);
    return ok;
}

static login_id id_of(const struct sha256 *digest)
{
    login_id id;
    memcpy(&id, digest->bytes, sizeof id);
    return id | 1;
}

static size_t count_of(const struct passwords *passwords)
{
    return passwords->digests.size / sizeof(struct sha256);
}

static const struct sha256 *digest_at(const struct passwords *passwords, size_t index)
{
    return (const struct sha256 *)passwords->digests.data + index;
}

static bool add_login(struct passwords *passwords, struct login login)
{
    if (count_of(passwords) == 0) {
        secret_add(&passwords->first, login.user);
        secret_add(&passwords->first, login.password);
        passwords->first_user_size = login.user.size;
    }
    struct sha256 digest;
    if (!digest_of(login, &digest))
        return false;
    secret_add(&passwords->digests, SLICE_OF_OBJECT(digest));
    OPENSSL_cleanse(&digest, sizeof digest);
    return !passwords->first.failed && !passwords->digests.failed;
}

static bool add_lines(struct passwords *passwords, struct slice utf8, bool is_one,
                      struct syntax_error *syntax)
{
    struct password_file file = { .rest = utf8 };
    struct login login;
    for (enum password_line line; (line = password_file_next(&file, &login, syntax)) != PASSWORD_END;) {
        if (line == PASSWORD_MISTAKE)
            return false;
        if (is_one && count_of(passwords) == 1)
            return SYNTAX_FAIL(syntax, file.line, "a second login; expected only the one that chashd sends");
        if (count_of(passwords) == PASSWORD_LOGINS_MAX)
            return SYNTAX_FAIL(syntax, file.line, "the file passes the limit of %d logins",
                               PASSWORD_LOGINS_MAX);
        if (!add_login(passwords, login))
            return SYNTAX_FAIL(syntax, 0, "out of memory");
    }
    return count_of(passwords) > 0 ||
           SYNTAX_FAIL(syntax, 0, "the file has no login; expected a line of user:password");
}

static bool add_bytes(struct passwords *passwords, struct slice bytes, bool is_one,
                      struct syntax_error *syntax)
{
    if (bytes.size > PASSWORD_BYTES_MAX)
        return SYNTAX_FAIL(syntax, 0, "the file is larger than the limit of %d MB", PASSWORD_BYTES_MAX >> 20);
    struct text utf8 = { 0 };
    bool ok = source_decode(bytes, &utf8, syntax) && add_lines(passwords, text_slice(&utf8), is_one, syntax);
    secret_free(&utf8);
    return ok;
}

static void destroy(struct passwords *passwords)
{
    secret_free(&passwords->first);
    secret_free(&passwords->digests);
    free(passwords);
}

static struct passwords *parse(struct slice bytes, const char *path, bool is_one, struct error *error)
{
    struct passwords *passwords = calloc(1, sizeof *passwords);
    if (!passwords) {
        error_format(error, "%s: out of memory", path);
        return NULL;
    }
    passwords->references = 1;
    struct syntax_error syntax = { 0 };
    if (add_bytes(passwords, bytes, is_one, &syntax))
        return passwords;
    if (syntax.line)
        error_format(error, "%s:%u: %s", path, syntax.line, syntax.error.message);
    else
        error_format(error, "%s: %s", path, syntax.error.message);
    destroy(passwords);
    return NULL;
}

static struct passwords *load(const char *path, bool is_one, struct error *error)
{
    struct text bytes = { 0 };
    struct passwords *passwords =
        file_read(path, &bytes, error) ? parse(text_slice(&bytes), path, is_one, error) : NULL;
    secret_free(&bytes);
    return passwords;
}

struct passwords *passwords_parse(struct slice bytes, const char *path, struct error *error)
{
    return parse(bytes, path, false, error);
}

struct passwords *passwords_read(const char *path, struct error *error)
{
    return load(path, false, error);
}

struct passwords *passwords_read_one(const char *path, struct error *error)
{
    return load(path, true, error);
}

struct passwords *passwords_hold(struct passwords *passwords)
{
    if (passwords)
        passwords->references++;
    return passwords;
}

void passwords_release(struct passwords *passwords)
{
    if (passwords && --passwords->references == 0)
        destroy(passwords);
}

struct login passwords_first(const struct passwords *passwords)
{
    struct slice both = text_slice(&passwords->first);
    return (struct login){ { both.data, passwords->first_user_size },
                           slice_after(both, passwords->first_user_size) };
}

/* No file has such a login, so refusing it early gives nothing away. */
static bool is_past_limits(struct login login)
{
    return login.user.size == 0 || login.user.size > LOGIN_USER_MAX || login.password.size == 0 ||
           login.password.size > LOGIN_PASSWORD_MAX;
}

login_id passwords_check(const struct passwords *passwords, struct login login)
{
    struct sha256 given;
    if (is_past_limits(login) || !digest_of(login, &given))
        return 0;
    bool is_listed = false;
    for (size_t i = 0; i < count_of(passwords); i++)
        is_listed |= CRYPTO_memcmp(digest_at(passwords, i), &given, sizeof given) == 0;
    login_id id = id_of(&given);
    OPENSSL_cleanse(&given, sizeof given);
    return is_listed ? id : 0;
}

bool passwords_include(const struct passwords *passwords, login_id id)
{
    for (size_t i = 0; i < count_of(passwords); i++) {
        if (id_of(digest_at(passwords, i)) == id)
            return true;
    }
    return false;
}
