/* chashd reload: has a running chashd reload, and waits for the outcome. daemon/reload_socket.h says how. */
#include <errno.h>
#include <getopt.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/escape.h"
#include "cli/commands.h"
#include "cli/daemon_process.h"
#include "cli/messages.h"
#include "cli/tool.h"
#include "daemon/reload_socket.h"
#include "net/endpoint.h"

static const char HELP[] =
    "Usage: chashd reload -p PIDFILE\n"
    "Has a running chashd reload its file, waits, and prints the outcome. Exits 0 if the\n"
    "file was applied, 1 if it was refused, and 2 if there is no outcome.\n"
    "\n"
    "  -p, --pid-file PIDFILE  the file that chashd was started with\n"
    "  -t, --timeout SECONDS   how long to wait for the outcome (60)\n"
    "  -h, --help              show this help\n";

/* A mistake in the command line is EXIT_NO_OUTCOME too, so that it never passes for a refusal. */
enum { EXIT_APPLIED, EXIT_REFUSED, EXIT_NO_OUTCOME };

static const struct option OPTIONS[] = {
    { "pid-file", required_argument, NULL, 'p' },
    { "timeout", required_argument, NULL, 't' },
    { "help", no_argument, NULL, 'h' },
    { 0 },
};

struct reload_options {
    const char *pid_path;
    micros timeout;
    bool wants_help;
};

struct answer {
    size_t size;
    char bytes[RELOAD_ANSWER_MAX + 1];
};

static bool take_option(struct reload_options *options, int letter, const char *word, struct error *error)
{
    switch (letter) {
    case 'p':
        options->pid_path = optarg;
        return true;
    case 't':
        return tool_read_seconds("--timeout", optarg, &options->timeout, error);
    case 'h':
        options->wants_help = true;
        return true;
    default:
        return tool_explain_bad_option(letter, word, error);
    }
}

static bool parse(int argc, char **argv, struct reload_options *options, struct error *error)
{
    optind = 0; /* starts getopt afresh */
    for (int letter; (letter = getopt_long(argc, argv, ":p:t:h", OPTIONS, NULL)) != -1;) {
        if (!take_option(options, letter, argv[optind - 1], error))
            return false;
    }
    if (optind < argc)
        return FAIL(error, "unexpected argument \"%s\"", argv[optind]);
    return options->pid_path || options->wants_help || FAIL(error, "expected -p PIDFILE");
}

/* Only chashd listens on such a socket, so this also shows what the process is. */
static bool connect_to(int fd, pid_t pid)
{
    struct sockaddr_un address;
    struct ucred peer;
    socklen_t size = reload_socket_address(pid, &address);
    return connect(fd, (struct sockaddr *)&address, size) == 0 && socket_peer(fd, &peer) && peer.pid == pid;
}

static bool hang_up(pid_t pid, struct error *error)
{
    return kill(pid, SIGHUP) == 0 || FAIL(error, "cannot signal process %d: %s", pid, strerror(errno));
}

/* After an upgrade, the chashd that is running may have no socket. It must still be possible to reload it. */
static void ask_without_socket(const struct reload_options *options, pid_t pid, struct error *error)
{
    if (!daemon_process_is_chashd(pid))
        error_format(error,
                     "process %d is not a chashd daemon by its name, so the pid file %s may be stale; if it "
                     "is an older release under another name, use kill -HUP",
                     pid, options->pid_path);
    else if (hang_up(pid, error))
        error_format(
            error,
            "process %d was told to reload, but only its log has the outcome: it is an older release "
            "until it is restarted, or it is in another network namespace",
            pid);
}

static bool await_answer(int fd, pid_t pid, micros timeout, struct answer *answer, struct error *error)
{
    if (poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, (int)(timeout / MILLISECOND)) == 0)
        return FAIL(error, "process %d gave no outcome in %g s; it may still apply the file", pid,
                    (double)timeout / SECOND);
    ssize_t size = recv(fd, answer->bytes, RELOAD_ANSWER_MAX, 0);
    if (size <= 0)
        return FAIL(error, "process %d ended before it gave an outcome", pid);
    answer->size = (size_t)size;
    answer->bytes[size] = '\0';
    return true;
}

static bool ask(const struct reload_options *options, struct answer *answer, struct error *error)
{
    pid_t pid;
    if (!daemon_process_find(options->pid_path, &pid, error))
        return false;
    int fd = socket(AF_UNIX, RELOAD_SOCKET_TYPE, 0);
    if (fd < 0)
        return FAIL(error, "cannot open a socket: %s", strerror(errno));
    bool is_answered = false;
    if (connect_to(fd, pid))
        is_answered = hang_up(pid, error) && await_answer(fd, pid, options->timeout, answer, error);
    else
        ask_without_socket(options, pid, error);
    close(fd);
    return is_answered;
}

static int print_answer(const struct answer *answer)
{
    const char *message = answer->bytes + 1, *end = answer->bytes + answer->size;
    for (const char *warning = message + strlen(message) + 1; warning < end; warning += strlen(warning) + 1)
        print_warning(warning);
    if (answer->bytes[0] != RELOAD_APPLIED) {
        print_failure("%s", message);
        return answer->bytes[0] == RELOAD_REFUSED ? EXIT_REFUSED : EXIT_NO_OUTCOME;
    }
    char safe[4 * KB];
    size_t size = escape(slice_of(message), ESCAPE_TEXT, safe, sizeof safe);
    printf("%.*s\n", (int)size, safe);
    /* Output that cannot be written would turn the status into 1, which here means a refusal. */
    if (fflush(stdout) != 0)
        print_warning(message);
    clearerr(stdout);
    return EXIT_APPLIED;
}

int reload_command(int argc, char **argv)
{
    struct reload_options options = { .timeout = MINUTE };
    struct answer answer;
    struct error error;
    if (!parse(argc, argv, &options, &error)) {
        print_failure("%s (see chashd reload --help)", error.message);
        return EXIT_NO_OUTCOME;
    }
    if (options.wants_help) {
        fputs(HELP, stdout);
        return EXIT_SUCCESS;
    }
    if (ask(&options, &answer, &error))
        return print_answer(&answer);
    print_failure("%s", error.message);
    return EXIT_NO_OUTCOME;
}
