/* chashd locate: the backend that has each key, by a file or by a running chashd. */
#include "cli/commands.h"
#include "cli/locate/forms.h"
#include "cli/remote/target.h"

static const char HELP[] =
    "Usage: chashd locate -c FILE [--pool NAME] [--lookup] [--] [KEY...]\n"
    "       chashd locate --live ADDRESS [OPTION...] [--] [KEY...]\n"
    "Prints each key, a tab, and the name of the backend that owns it, following routes.\n"
    "With no KEY, reads one key a line from stdin. With -c, uses no network without --lookup.\n"
    "\n"
    "  -c, --config FILE  chashd's or twemproxy's configuration\n"
    "  -p, --pool NAME    the pool that the client connects to; needed if several listen\n"
    "      --lookup       ask DNS for the backends of a pool with discover\n"
    "      --skip-redis   leave out a twemproxy file's Redis pools\n"
    "  -h, --help         show this help\n"
    "\n"
    "With --live, the backend is the one that a write would go to now, or - if there is none.\n"
    "A third column has its pool, and any copies, failover, journal, warm-up or resize.\n"
    "\n"
    "      --live ADDRESS      ask the chashd that listens there\n"
    "  -j, --json              print JSON, one line for each key\n" TARGET_HELP;

int locate_command(int argc, char **argv)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        if (strcmp(argv[i], "--live") == 0 || slice_starts_with(slice_of(argv[i]), SLICE("--live=")))
            return locate_live(argc, argv, HELP);
    }
    return locate_in_file(argc, argv, HELP);
}
