#include "cli/options.h"

#include <getopt.h>
#include <limits.h>
#include <stdlib.h>
#include <strings.h>

#include "base/variable.h"
#include "config/suggest.h"

/* In place of a letter, for the options that have only a long name. */
enum { SKIP_REDIS = UCHAR_MAX + 1, WATCH, ZONE };

struct flag {
    int letter;
    const char *name;
    const char *twemproxy_name; /* NULL if it is the same, or twemproxy has no such option */
    const char *argument;       /* NULL if it takes none */
    const char *help;
};

static const struct flag FLAGS[] = {
    { 'c', "config", "conf-file", "FILE", "the configuration, in chashd's format or twemproxy's" },
    { 'l', "listen", NULL, "ADDRESS", "serve the BACKENDs at host:port, [v6]:port or /socket" },
    { 't', "check", "test-conf", NULL, "check the configuration, and exit with 0 or 1" },
    { SKIP_REDIS, "skip-redis", NULL, NULL, "leave out a twemproxy file's Redis pools" },
    { WATCH, "watch", NULL, NULL, "reload when FILE, or a file that it names, changes" },
    { ZONE, "zone", NULL, "NAME", "where this proxy runs; overrides CHASHD_ZONE and FILE" },
    { 'd', "daemonize", NULL, NULL, "go to the background once listening" },
    { 'p', "pid-file", NULL, "FILE", "write the process id there" },
    { 'o', "output", NULL, "FILE", "log there, not to standard error" },
    { 'v', "verbose", NULL, "LEVEL", "error, warn, info, debug, or 0 to 11 as in twemproxy" },
    { 's', "stats-port", NULL, "PORT", "serve twemproxy's JSON stats on that port" },
    { 'a', "stats-addr", NULL, "HOST", "that port's address (default 127.0.0.1), or a /socket" },
    { 'i', "stats-interval", NULL, "MS", "accepted for twemproxy's sake; has no effect" },
    { 'm', "mbuf-size", NULL, "BYTES", "accepted for twemproxy's sake; has no effect" },
    { 'D', "describe-stats", NULL, NULL, "describe the fields of twemproxy's JSON stats" },
    { 'V', "version", NULL, NULL, "print the version" },
    { 'h', "help", NULL, NULL, "print this help" },
};

/* FLAGS, as getopt_long wants them. */
struct grammar {
    char letters[1 + 2 * COUNT_OF(FLAGS) + 1];
    struct option names[2 * COUNT_OF(FLAGS) + 1];
};

static bool has_letter(const struct flag *flag)
{
    return flag->letter <= UCHAR_MAX;
}

static void build_grammar(struct grammar *grammar)
{
    /* The leading colon tells a missing argument from an unknown option. */
    *grammar = (struct grammar){ .letters = ":" };
    char *letter = grammar->letters + 1;
    struct option *name = grammar->names;
    for (const struct flag *flag = FLAGS; flag < FLAGS + COUNT_OF(FLAGS); flag++) {
        int has_argument = flag->argument ? required_argument : no_argument;
        if (has_letter(flag))
            *letter++ = (char)flag->letter;
        if (has_letter(flag) && flag->argument)
            *letter++ = ':';
        *name++ = (struct option){ flag->name, has_argument, NULL, flag->letter };
        if (flag->twemproxy_name)
            *name++ = (struct option){ flag->twemproxy_name, has_argument, NULL, flag->letter };
    }
}

void options_print(FILE *out)
{
    for (const struct flag *flag = FLAGS; flag < FLAGS + COUNT_OF(FLAGS); flag++) {
        char spelling[32];
        snprintf(spelling, sizeof spelling, "%s %s", flag->name, flag->argument ? flag->argument : "");
        if (has_letter(flag))
            fprintf(out, "  -%c, --%-18s %s\n", flag->letter, spelling, flag->help);
        else
            fprintf(out, "      --%-18s %s\n", spelling, flag->help);
        if (flag->twemproxy_name)
            fprintf(out, "      --%-18s the same\n", flag->twemproxy_name);
    }
}

static const struct flag *find_flag(int letter)
{
    for (size_t i = 0; i < COUNT_OF(FLAGS); i++)
        if (FLAGS[i].letter == letter)
            return &FLAGS[i];
    return NULL;
}

static bool parse_whole(const char *text, unsigned long *number)
{
    *number = strtoul(text, NULL, 10);
    return *text && text[strspn(text, "0123456789")] == '\0';
}

/* twemproxy's numbers are syslog's: 4 is a warning, 5 (its default) a notice, and 7 and up debugging. */
static bool parse_level(const char *text, enum log_level *level)
{
    unsigned long number;
    if (parse_whole(text, &number)) {
        *level = number < 4 ? LOG_ERROR : number == 4 ? LOG_WARN : number < 7 ? LOG_INFO : LOG_DEBUG;
        return true;
    }
    for (*level = LOG_ERROR; *level <= LOG_DEBUG; (*level)++)
        if (strcasecmp(text, LOG_LEVEL_WORDS[*level]) == 0)
            return true;
    return false;
}

/* Returns what was expected, or NULL if `value` will do. */
static const char *take_value(struct options *options, int letter, const char *value)
{
    unsigned long number;
    switch (letter) {
    case 'c':
        options->daemon.config_path = value;
        break;
    case 'p':
        options->daemon.pid_path = value;
        break;
    case 'o':
        options->daemon.log_path = value;
        break;
    case 'a':
        options->stats_host = value;
        break;
    case ZONE:
        options->daemon.config_options.zone = value;
        options->daemon.config_options.zone_source = "--zone";
        break;
    case 'l':
        if (options->listen)
            return "to be given once (a file can list several addresses)";
        options->listen = value;
        break;
    case 'v':
        options->daemon.overrides_log_level = true;
        return parse_level(value, &options->daemon.log_level) ? NULL : "error, warn, info, debug or a number";
    case 's':
        if (!parse_whole(value, &number) || number == 0 || number > UINT16_MAX)
            return "a port from 1 to 65535";
        options->stats_port = (uint16_t)number;
        break;
    default:
        return parse_whole(value, &number) ? NULL : "a number";
    }
    return *value ? NULL : "a value";
}

static void take_switch(struct options *options, int letter)
{
    enum action action = letter == 't'   ? ACTION_CHECK
                         : letter == 'D' ? ACTION_DESCRIBE_STATS
                         : letter == 'V' ? ACTION_VERSION
                         : letter == 'h' ? ACTION_HELP
                                         : ACTION_SERVE;
    options->action = MAX(options->action, action);
    options->daemon.detach |= letter == 'd';
    options->daemon.config_options.skip_redis |= letter == SKIP_REDIS;
    options->daemon.config_options.watch |= letter == WATCH;
}

/* Both of its spellings, as in "-c (--config)". */
static struct error spell(const struct flag *flag)
{
    struct error words;
    if (has_letter(flag))
        error_format(&words, "-%c (--%s)", flag->letter, flag->name);
    else
        error_format(&words, "--%s", flag->name);
    return words;
}

static bool take_flag(struct options *options, const struct flag *flag, const char *value,
                      struct error *error)
{
    if (!flag->argument) {
        take_switch(options, flag->letter);
        return true;
    }
    const char *expected = take_value(options, flag->letter, value);
    if (!expected)
        return true;
    error_format(error, "%s: expected %s, got \"%s\"", spell(flag).message, expected, value);
    variable_explain(slice_of(value), error);
    return false;
}

static bool refuse_long_option(const char *word, const struct grammar *grammar, struct error *error)
{
    char name[64];
    const char *start = word + strspn(word, "-");
    snprintf(name, sizeof name, "%.*s", (int)strcspn(start, "="), start);
    struct suggestion suggestion = { .typed = name };
    for (const struct option *option = grammar->names; option->name; option++)
        suggestion_consider(&suggestion, option->name);
    if (suggestion.best)
        return FAIL(error, "unknown option --%s; did you mean --%s?", name, suggestion.best);
    return FAIL(error, "unknown option --%s", name);
}

/* For when getopt_long has found a mistake in `word`, the argument that it read last. */
static bool refuse_option(const char *word, const struct grammar *grammar, struct error *error)
{
    const struct flag *flag = find_flag(optopt);
    if (flag && flag->argument)
        return FAIL(error, "%s needs %s after it", spell(flag).message, flag->argument);
    if (flag)
        return FAIL(error, "--%s takes no value", flag->name);
    if (optopt)
        return FAIL(error, "unknown option -%c", optopt);
    return refuse_long_option(word, grammar, error);
}

static bool check_sources(const struct options *options, struct error *error)
{
    if (options->action != ACTION_SERVE && options->action != ACTION_CHECK)
        return true;
    if (options->listen && options->daemon.config_path)
        return FAIL(error, "expected -c FILE or -l ADDRESS, not both");
    if (options->listen && options->daemon.config_options.watch)
        return FAIL(error, "--watch needs -c FILE; with -l there is no file to watch");
    if (options->listen && options->daemon.config_options.zone)
        return FAIL(error, "--zone needs -c FILE; the backends after -l have no zones");
    if (options->listen && options->backend_count == 0)
        return FAIL(error, "expected at least one backend after -l %s", options->listen);
    if (!options->listen && options->backend_count)
        return FAIL(error,
                    "unexpected argument \"%s\"; a command comes first, a file after -c, and backends after "
                    "-l ADDRESS",
                    options->backends[0]);
    if (!options->listen && !options->daemon.config_path)
        return FAIL(error, "expected -c FILE, -l ADDRESS BACKEND... or a command");
    return true;
}

bool options_parse(int argc, char **argv, struct options *options, struct error *error)
{
    struct grammar grammar;
    build_grammar(&grammar);
    *options = (struct options){ .action = ACTION_SERVE };
    optind = 0; /* starts getopt afresh */
    for (int letter; (letter = getopt_long(argc, argv, grammar.letters, grammar.names, NULL)) != -1;) {
        bool asks_for_help = letter == '?' && optopt == '?';
        const struct flag *flag = find_flag(asks_for_help ? 'h' : letter);
        if (!flag)
            return refuse_option(argv[optind - 1], &grammar, error);
        if (!take_flag(options, flag, optarg, error))
            return false;
    }
    options->backends = argv + optind;
    options->backend_count = (size_t)(argc - optind);
    return check_sources(options, error);
}

static bool place_stats_socket(const char *path, struct address *address, struct error *error)
{
    if (address_parse(path, 0, address, error))
        return true;
    error_prefix(error, "-a (--stats-addr)");
    return false;
}

bool options_stats_address(const struct options *options, const struct address *from_file,
                           struct address *address, struct error *error)
{
    /* As in twemproxy, a path leaves the port unused. */
    if (options->stats_host && options->stats_host[0] == '/')
        return place_stats_socket(options->stats_host, address, error);
    uint16_t port = options->stats_port ? options->stats_port : from_file ? from_file->port : 0;
    if (port == 0)
        return FAIL(error, "-a (--stats-addr) needs -s PORT, since the configuration has no stats port");
    const char *host = options->stats_host ? options->stats_host : "127.0.0.1";
    bool is_bare_ipv6 = host[0] != '[' && strchr(host, ':');
    char text[ADDRESS_TEXT_MAX];
    snprintf(text, sizeof text, is_bare_ipv6 ? "[%s]:%u" : "%s:%u", host, port);
    if (address_parse(text, 0, address, error))
        return true;
    error_format(error, "-a (--stats-addr): expected an IP address, a host name or a /socket, got \"%s\"",
                 host);
    variable_explain(slice_of(host), error);
    return false;
}
