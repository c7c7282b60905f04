/*
 * What the subcommands locate, ring, plan and convert share: their options, their messages, and the way from
 * a file to a placement.
 */
#pragma once

#include "base/text.h"
#include "cli/messages.h"

enum { TOOL_CONTINUE = -1 };

struct tool {
    const char *name;
    const char *help;
    bool takes_config; /* -c FILE, which is then required */
    bool takes_pool;
    bool takes_json;
    bool takes_lookup;
    bool takes_delay; /* --in DURATION */

    /* Set by tool_parse. */
    const char *config_path;
    const char *pool;  /* NULL if not given */
    const char *delay; /* likewise */
    bool json;
    bool lookup;
    struct config_options config_options;
    char **operands;
    size_t operand_count;
};

/* Returns TOOL_CONTINUE, or the exit status after it has printed the help or a mistake. */
int tool_parse(struct tool *tool, int argc, char **argv);

/* Says what is wrong with the command line, and returns the exit status. */
int tool_usage_error(const struct tool *tool, const char *message);

/* For getopt's result ':' or '?'. `word` is the argument that it has last finished with. Returns false. */
bool tool_explain_bad_option(int result, const char *word, struct error *error);

/* Reads the value of an option that takes a time. */
bool tool_read_seconds(const char *option, const char *text, micros *time, struct error *error);

/* Loads a file and prints its warnings. Returns NULL on failure. */
struct config *tool_load(const struct tool *tool, const char *path, struct error *error);

/* Says that `--pool` must name one of the file's pools, and which they are. Returns false. */
bool tool_ask_for_pool(const struct tool *tool, const struct config *config, struct error *error);

/* Says on stderr if a resize has yet to bring this placement in. Returns NULL on failure. */
struct placement *tool_build(const struct pool_config *pool, const struct member_list *members,
                             struct error *error);

/* Writes out and frees a report. */
bool tool_print(struct text *report, struct error *error);

/* How many columns a name takes once it is escaped for a terminal. */
size_t tool_name_width(const char *name);

/* Adds a name, escaped for a terminal and padded to `width` columns. */
void tool_add_name(struct text *report, const char *name, size_t width);

/* The same for a word of a STAT line, which is escaped already. */
void tool_add_stat(struct text *report, const char *word, size_t width);

/* Adds a JSON string. */
void tool_add_quoted(struct text *report, struct slice bytes);

/* Adds `"field": "value"`. */
void tool_add_json_string(struct text *report, const char *field, const char *value);
