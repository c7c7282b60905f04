#include "cli/remote/target.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "cli/tool.h"
#include "config/password_file.h"

static const micros DEFAULT_TIMEOUT = 3 * SECOND;

bool target_take_option(struct target *target, int option, const char *value, struct error *error)
{
    target->uses_tls |= option >= TARGET_TLS && option < TARGET_OPTIONS_END;
    if (option == 't')
        return tool_read_seconds("--timeout", value, &target->timeout, error);
    if (option == TARGET_AUTH_FILE)
        target->auth_file = value;
    else if (option == TARGET_CA)
        target->files.ca = value;
    else if (option == TARGET_CERT)
        target->files.cert = value;
    else if (option == TARGET_KEY)
        target->files.key = value;
    else if (option == TARGET_SERVER_NAME)
        target->server_name = value;
    return true;
}

bool target_set_address(struct target *target, const char *address, struct error *error)
{
    if (target->files.key && !target->files.cert)
        return FAIL(error, "--key needs --cert");
    if (!target->files.key)
        target->files.key = target->files.cert;
    if (!target->timeout)
        target->timeout = DEFAULT_TIMEOUT;
    if (!address)
        address = CONFIG_DEFAULT_LISTEN;
    if (address_has_login(address))
        return FAIL(error, "an address cannot hold a password; put user:password in a file, for --auth-file");
    if (!address_parse(address, 0, &target->address, error))
        return false;
    return !target->uses_tls || !target->address.is_unix || target->server_name ||
           FAIL(error, "TLS on a unix socket needs --server-name");
}

bool target_take_operands(struct target *target, char **operands, size_t count, struct error *error)
{
    if (count > 1)
        return FAIL(error, "expected one address at most");
    return target_set_address(target, count ? operands[0] : NULL, error);
}

static bool read_passwords(struct target *target, struct error *error)
{
    const char *source = target->auth_file ? "--auth-file" : "CHASHD_AUTH_FILE";
    if (!target->auth_file)
        target->auth_file = getenv(source);
    if (!target->auth_file || !*target->auth_file)
        return true;
    if (password_file_check_path(slice_of(target->auth_file), error))
        target->passwords = passwords_read(target->auth_file, error);
    if (!target->passwords)
        error_prefix(error, "%s", source);
    return target->passwords != NULL;
}

bool target_read_files(struct target *target, struct error *error)
{
    print_address_warning(&target->address);
    signal(SIGPIPE, SIG_IGN);
    return read_passwords(target, error) &&
           (!target->uses_tls || (target->tls = tls_client_context(&target->files, error)));
}

void target_reread_passwords(struct target *target)
{
    struct stat file;
    if (!target->passwords || stat(target->auth_file, &file) != 0 || !S_ISREG(file.st_mode))
        return;
    struct error unused;
    struct passwords *passwords = passwords_read(target->auth_file, &unused);
    if (!passwords)
        return;
    passwords_release(target->passwords);
    target->passwords = passwords;
}

void target_free(struct target *target)
{
    passwords_release(target->passwords);
    tls_context_release(target->tls);
}
