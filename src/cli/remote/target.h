/* A running chashd that a subcommand asks, and the options that say how to reach it. */
#pragma once

#include <getopt.h>

#include "base/clock.h"
#include "config/passwords.h"
#include "net/address.h"
#include "net/tls.h"

/* Start it as { 0 }. */
struct target {
    struct address address;
    micros timeout;
    bool uses_tls;
    struct tls_files files;
    const char *server_name; /* NULL to expect the address's host */
    const char *auth_file;   /* NULL if there is none */

    /* Set by target_read_files. */
    SSL_CTX *tls; /* NULL for a plain connection */
    struct passwords *passwords;
};

/* A subcommand's own long options count from TARGET_OPTIONS_END. */
enum {
    TARGET_AUTH_FILE = 256,
    TARGET_TLS,
    TARGET_CA,
    TARGET_CERT,
    TARGET_KEY,
    TARGET_SERVER_NAME,
    TARGET_OPTIONS_END
};

/* For a subcommand's table of options. Its letters must include "t:". */
#define TARGET_OPTIONS                                                                                       \
    { "timeout", required_argument, NULL, 't' }, { "auth-file", required_argument, NULL, TARGET_AUTH_FILE }, \
        { "tls", no_argument, NULL, TARGET_TLS }, { "ca", required_argument, NULL, TARGET_CA },              \
        { "cert", required_argument, NULL, TARGET_CERT }, { "key", required_argument, NULL, TARGET_KEY },    \
    {                                                                                                        \
        "server-name", required_argument, NULL, TARGET_SERVER_NAME                                           \
    }

#define TARGET_HELP                                                                                          \
    "  -t, --timeout SECONDS   how long to wait for the answer (3)\n"                                        \
    "      --auth-file FILE    if asked, log in with its first user:password ($CHASHD_AUTH_FILE)\n"          \
    "      --tls               use TLS; each option below implies it\n"                                      \
    "      --ca FILE           the authority to trust (the system's)\n"                                      \
    "      --cert FILE         the certificate to show\n"                                                    \
    "      --key FILE          its private key (in the certificate's file)\n"                                \
    "      --server-name NAME  the name to verify (the host in ADDRESS)\n"

/* Takes what getopt has returned. It ignores options that are not its own. */
bool target_take_option(struct target *target, int option, const char *value, struct error *error);

/* Once the options are taken: checks them, and sets the address. NULL stands for the default one. */
bool target_set_address(struct target *target, const char *address, struct error *error);

/* The same for a subcommand whose one operand is the address, and may be left out. */
bool target_take_operands(struct target *target, char **operands, size_t count, struct error *error);

/* Reads the password and the certificates, and has SIGPIPE ignored. Call target_free either way. */
bool target_read_files(struct target *target, struct error *error);

/* For a command that outlasts a rotation. A pipe, or a file that is being written, changes nothing. */
void target_reread_passwords(struct target *target);

void target_free(struct target *target);
