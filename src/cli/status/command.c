/* chashd status: asks a running chashd how it is, and says so in the exit status too. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/variable.h"
#include "cli/commands.h"
#include "cli/status/report.h"
#include "cli/tool.h"
#include "config/password_file.h"

static const char HELP[] =
    "Usage: chashd status [OPTION...] [ADDRESS]\n"
    "Shows the pool that listens at ADDRESS (" CONFIG_DEFAULT_LISTEN "): its backends and its\n"
    "hot keys. Exits 0 if all is well; 1 if a backend is down or absent from DNS, in it or in\n"
    "a pool that its routes or failover lead to, or if a resize has begun that its file lacks;\n"
    "and 2 if none of its own is up or there is no answer.\n"
    "\n"
    "  -j, --json              print JSON, on one line\n"
    "  -w, --watch             refresh, with rates, until interrupted\n"
    "  -i, --interval SECONDS  between refreshes (1)\n"
    "  -t, --timeout SECONDS   how long to wait for the answer (3)\n"
    "      --auth-file FILE    if asked, log in with its first user:password ($CHASHD_AUTH_FILE)\n"
    "      --tls               use TLS; each option below implies it\n"
    "      --ca FILE           the authority to trust (the system's)\n"
    "      --cert FILE         the certificate to show\n"
    "      --key FILE          its private key (in the certificate's file)\n"
    "      --server-name NAME  the name to verify (the host in ADDRESS)\n"
    "  -h, --help              show this help\n";

/* Nagios's codes. A mistake in the command line is EXIT_DOWN too, so that it never passes for a warning. */
enum { EXIT_OK, EXIT_DEGRADED, EXIT_DOWN };

enum { OPTION_AUTH_FILE = 256, OPTION_TLS, OPTION_CA, OPTION_CERT, OPTION_KEY, OPTION_SERVER_NAME };

static const struct option OPTIONS[] = {
    { "json", no_argument, NULL, 'j' },
    { "watch", no_argument, NULL, 'w' },
    { "interval", required_argument, NULL, 'i' },
    { "timeout", required_argument, NULL, 't' },
    { "auth-file", required_argument, NULL, OPTION_AUTH_FILE },
    { "tls", no_argument, NULL, OPTION_TLS },
    { "ca", required_argument, NULL, OPTION_CA },
    { "cert", required_argument, NULL, OPTION_CERT },
    { "key", required_argument, NULL, OPTION_KEY },
    { "server-name", required_argument, NULL, OPTION_SERVER_NAME },
    { "help", no_argument, NULL, 'h' },
    { 0 },
};

struct status_options {
    struct status_target target;
    struct tls_files files;
    micros interval;
    bool wants_help, json, watch, uses_tls;
};

/* `word` is the argument that getopt has last finished with. */
static bool take_option(struct status_options *options, int option, const char *word, struct error *error)
{
    options->uses_tls |= option >= OPTION_TLS;
    options->wants_help |= option == 'h';
    options->json |= option == 'j';
    options->watch |= option == 'w';
    switch (option) {
    case 'i':
        return tool_read_seconds("--interval", optarg, &options->interval, error);
    case 't':
        return tool_read_seconds("--timeout", optarg, &options->target.timeout, error);
    case OPTION_AUTH_FILE:
        options->target.auth_file = optarg;
        return true;
    case OPTION_CA:
        options->files.ca = optarg;
        return true;
    case OPTION_CERT:
        options->files.cert = optarg;
        return true;
    case OPTION_KEY:
        options->files.key = optarg;
        return true;
    case OPTION_SERVER_NAME:
        options->target.server_name = optarg;
        return true;
    case ':':
    case '?':
        return tool_explain_bad_option(option, word, error);
    default:
        return true;
    }
}

static bool parse(struct status_options *options, int argc, char **argv, struct error *error)
{
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":jwi:t:h", OPTIONS, NULL)) != -1;) {
        if (!take_option(options, option, argv[optind - 1], error))
            return false;
    }
    if (argc - optind > 1)
        return FAIL(error, "expected one address at most");
    if (options->files.key && !options->files.cert)
        return FAIL(error, "--key needs --cert");
    if (!options->files.key)
        options->files.key = options->files.cert;
    struct status_target *target = &options->target;
    const char *address = optind < argc ? argv[optind] : CONFIG_DEFAULT_LISTEN;
    if (address_has_login(address))
        return FAIL(error, "an address cannot hold a password; put user:password in a file, for --auth-file");
    if (!address_parse(address, 0, &target->address, error))
        return false;
    return !options->uses_tls || !target->address.is_unix || target->server_name ||
           FAIL(error, "TLS on a unix socket needs --server-name");
}

static bool read_passwords(struct status_target *target, struct error *error)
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

/* So that --watch outlasts a rotation. A pipe, or a file that is being written, changes nothing. */
static void reread_passwords(struct status_target *target)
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

static int exit_status_of(const struct status *status)
{
    const char *health = status_text(status->general.rows, "health");
    if (strcmp(health, "ok") == 0)
        return EXIT_OK;
    return strcmp(health, "degraded") == 0 ? EXIT_DEGRADED : EXIT_DOWN;
}

static bool terminal_takes_escapes(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}

static bool wants_colour(void)
{
    const char *refusal = getenv("NO_COLOR");
    return terminal_takes_escapes() && !(refusal && *refusal);
}

static bool is_same_process(const struct status *status, const struct status *earlier)
{
    const struct status_row *now = status->general.rows, *before = earlier->general.rows;
    return before && status_number(now, "pid") == status_number(before, "pid") &&
           status_number(now, "uptime") >= status_number(before, "uptime");
}

/* Asks once, and replaces `latest`. No answer is a finding like any other, so it goes into the report. */
static int query_once(const struct status_options *options, struct status *latest, struct text *report)
{
    const char *address = options->target.address.text;
    struct status status = { 0 };
    struct error error;
    bool has_answer = status_query(&options->target, &status, &error);
    if (has_answer && options->json) {
        status_add_json(report, address, &status);
    } else if (has_answer) {
        status_add_table(report, &status, is_same_process(&status, latest) ? latest : NULL, wants_colour());
    } else if (options->json) {
        status_add_json_failure(report, address, error.message);
    } else {
        error_prefix(&error, "no status from %s", address);
        tool_add_name(report, error.message, 0);
        text_add(report, SLICE("\n"));
    }
    status_free(latest);
    if (!has_answer)
        status_free(&status);
    *latest = status;
    return has_answer ? exit_status_of(&status) : EXIT_DOWN;
}

static sigset_t interruptions(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

static bool sleep_unless_interrupted(micros time)
{
    sigset_t signals = interruptions();
    return sigtimedwait(&signals, NULL, &(struct timespec){ time / SECOND, time % SECOND * 1000 }) < 0;
}

/* Returns false if it is interrupted. */
static bool await_refresh(struct status_options *options)
{
    if (!sleep_unless_interrupted(options->interval))
        return false;
    reread_passwords(&options->target);
    return true;
}

/* Returns the exit status of the last answer. */
static int run(struct status_options *options)
{
    bool is_framed = options->watch && !options->json, redraws = is_framed && terminal_takes_escapes();
    sigset_t signals = interruptions();
    if (options->watch)
        sigprocmask(SIG_BLOCK, &signals, NULL);
    struct status latest = { 0 };
    struct error error;
    int exit_status;
    bool is_printed;
    do {
        struct text report = { 0 };
        text_add(&report, redraws ? SLICE("\033[H\033[J") : SLICE(""));
        exit_status = query_once(options, &latest, &report);
        text_add(&report, is_framed && !redraws ? SLICE("\n") : SLICE(""));
        is_printed = tool_print(&report, &error);
    } while (is_printed && options->watch && await_refresh(options));
    status_free(&latest);
    if (!is_printed)
        print_failure("%s", error.message);
    return is_printed ? exit_status : EXIT_DOWN;
}

int status_command(int argc, char **argv)
{
    struct status_options options = { .target.timeout = 3 * SECOND, .interval = SECOND };
    struct error error;
    if (!parse(&options, argc, argv, &error)) {
        variable_explain(slice_of(error.message), &error);
        print_failure("%s (see chashd status --help)", error.message);
        return EXIT_DOWN;
    }
    if (options.wants_help)
        return fputs(HELP, stdout) == EOF ? EXIT_DOWN : EXIT_OK;
    print_address_warning(&options.target.address);
    bool has_files = read_passwords(&options.target, &error) &&
                     (!options.uses_tls || (options.target.tls = tls_client_context(&options.files, &error)));
    if (!has_files)
        print_failure("%s", error.message);
    signal(SIGPIPE, SIG_IGN);
    int exit_status = has_files ? run(&options) : EXIT_DOWN;
    passwords_release(options.target.passwords);
    tls_context_release(options.target.tls);
    return exit_status;
}
