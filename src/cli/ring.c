/* chashd ring: each backend's share of the keys. */
#include <math.h>
#include <stdlib.h>

#include "cli/commands.h"
#include "cli/pool_members.h"

static const char HELP[] =
    "Usage: chashd ring -c FILE [--pool NAME] [--json] [--lookup]\n"
    "Shows each backend's share of the keys, and how far the fullest is from the mean.\n"
    "For placement slots, also prints each backend's slots.\n"
    "Uses no network without --lookup.\n"
    "\n"
    "  -c, --config FILE  chashd's or twemproxy's configuration\n"
    "  -p, --pool NAME    show only this pool\n"
    "  -j, --json         print JSON\n"
    "      --lookup       ask DNS for the backends of a pool with discover\n"
    "      --skip-redis   leave out a twemproxy file's Redis pools\n"
    "  -h, --help         show this help\n";

enum { BAR_WIDTH = 40 };

struct summary {
    const struct pool_config *pool;
    const struct member_list *members;
    const struct placement *placement;
    size_t name_width;
    double largest_share;
    double total_weight;
    bool weights_differ;
    size_t fullest; /* for its weight */
};

/* A member's share over the share that its weight asks for. With equal weights, that is the mean. */
static double load_of(const struct summary *summary, size_t member)
{
    return placement_share(summary->placement, member) * summary->total_weight /
           placement_weight(summary->placement, member);
}

static struct summary summarise_pool(const struct pool_config *pool, const struct member_list *members,
                                     const struct placement *placement)
{
    struct summary summary = {
        .pool = pool, .members = members, .placement = placement, .name_width = strlen("backend")
    };
    for (size_t member = 0; member < member_list_total(members); member++)
        summary.name_width = MAX(summary.name_width, tool_name_width(members->at[member].name));
    for (size_t member = 0; member < members->count; member++) {
        summary.largest_share = fmax(summary.largest_share, placement_share(placement, member));
        summary.total_weight += placement_weight(placement, member);
        summary.weights_differ |= placement_weight(placement, member) != placement_weight(placement, 0);
        if (load_of(&summary, member) > load_of(&summary, summary.fullest))
            summary.fullest = member;
    }
    return summary;
}

static void add_heading(struct text *report, const struct summary *summary)
{
    const struct placement_rules *rules = placement_rules_of(summary->placement);
    size_t count = summary->members->count;
    text_add(report, SLICE("pool "));
    tool_add_name(report, summary->pool->name, 0);
    text_printf(report, ": %zu backend%s", count, count == 1 ? "" : "s");
    if (summary->members->drained_count)
        text_printf(report, " and %zu drained", summary->members->drained_count);
    text_printf(report, ", placement %s", PLACEMENT_NAMES[rules->kind]);
    if (rules->kind != PLACEMENT_RANDOM)
        text_printf(report, ", hash %s", rules->hash->name);
    text_printf(report, "\n  %-*s  %7s  %7s\n", (int)summary->name_width, "backend", "weight", "share");
}

static void add_row(struct text *report, const struct summary *summary, size_t member)
{
    double share = placement_share(summary->placement, member);
    long bar = lround(share / summary->largest_share * BAR_WIDTH);
    text_add(report, SLICE("  "));
    tool_add_name(report, summary->members->at[member].name, summary->name_width);
    text_printf(report, "  %7.7g  %6.2f%%%s", placement_weight(summary->placement, member), 100 * share,
                bar ? "  " : "");
    for (; bar; bar--)
        text_add(report, SLICE("#"));
    text_add(report, SLICE("\n"));
}

static void add_drained_row(struct text *report, const struct summary *summary, size_t member)
{
    text_add(report, SLICE("  "));
    tool_add_name(report, summary->members->at[member].name, summary->name_width);
    text_printf(report, "  %7s  %6.2f%%  drained\n", "-", 0.0);
}

static void add_slots(struct text *report, const struct summary *summary)
{
    text_add(report, SLICE("To keep these slots where they are, give each backend its line:\n"));
    for (size_t member = 0; member < summary->members->count; member++) {
        text_add(report, SLICE("  slots: \""));
        placement_list_slots(summary->placement, member, report);
        text_add(report, SLICE("\"  # "));
        tool_add_name(report, summary->members->at[member].name, 0);
        text_add(report, SLICE("\n"));
    }
}

static void add_table(struct text *report, const struct summary *summary)
{
    add_heading(report, summary);
    for (size_t member = 0; member < member_list_total(summary->members); member++)
        (member < summary->members->count ? add_row : add_drained_row)(report, summary, member);
    text_add(report, SLICE("The fullest, "));
    tool_add_name(report, summary->members->at[summary->fullest].name, 0);
    text_printf(report, ", holds %.3f times the mean%s.\n", load_of(summary, summary->fullest),
                summary->weights_differ ? " for its weight" : "");
    if (summary->pool->placement.kind == PLACEMENT_SLOTS)
        add_slots(report, summary);
}

static void add_json_backend(struct text *report, const struct summary *summary, size_t member)
{
    text_add(report, member ? SLICE(",\n    {") : SLICE("\n    {"));
    tool_add_json_string(report, "name", summary->members->at[member].name);
    text_add(report, SLICE(", "));
    tool_add_json_string(report, "address", summary->members->addresses[member].text);
    bool is_drained = member >= summary->members->count;
    if (is_drained)
        text_add(report, SLICE(", \"drain\": true, \"weight\": 0, \"share\": 0"));
    else
        text_printf(report, ", \"weight\": %.10g, \"share\": %.10g",
                    placement_weight(summary->placement, member),
                    placement_share(summary->placement, member));
    if (summary->pool->placement.kind == PLACEMENT_SLOTS) {
        text_add(report, SLICE(", \"slots\": \""));
        if (!is_drained)
            placement_list_slots(summary->placement, member, report);
        text_add(report, SLICE("\""));
    }
    text_add(report, SLICE("}"));
}

static void add_json(struct text *report, const struct summary *summary)
{
    const struct placement_rules *rules = placement_rules_of(summary->placement);
    text_add(report, SLICE("  {"));
    tool_add_json_string(report, "name", summary->pool->name);
    text_printf(report, ", \"placement\": \"%s\", ", PLACEMENT_NAMES[rules->kind]);
    if (rules->kind != PLACEMENT_RANDOM)
        text_printf(report, "\"hash\": \"%s\", ", rules->hash->name);
    tool_add_json_string(report, "fullest", summary->members->at[summary->fullest].name);
    text_printf(report, ", \"fullest_over_mean\": %.10g, \"backends\": [",
                load_of(summary, summary->fullest));
    for (size_t member = 0; member < member_list_total(summary->members); member++)
        add_json_backend(report, summary, member);
    text_add(report, SLICE("\n  ]}"));
}

static bool add_pool(struct text *report, const struct pool_config *pool, const struct member_list *members,
                     bool json, struct error *error)
{
    struct placement *placement = tool_build(pool, members, error);
    if (!placement)
        return false;
    struct summary summary = summarise_pool(pool, members, placement);
    (json ? add_json : add_table)(report, &summary);
    placement_free(placement);
    return true;
}

/* Leaves out the pools that need --lookup, unless that leaves none. */
static bool add_pools(struct text *report, struct pool_members *all, size_t first, size_t end,
                      struct error *error)
{
    const struct tool *tool = all->tool;
    const struct pool_config *pools = all->config->pools;
    bool has_others = false, is_first = true;
    for (size_t pool = first; pool < end; pool++)
        has_others |= !needs_lookup_flag(tool, &pools[pool]);
    for (size_t pool = first; pool < end; pool++) {
        if (has_others && needs_lookup_flag(tool, &pools[pool])) {
            ask_for_lookup_flag(&pools[pool], error);
            print_note("%s", error->message);
            continue;
        }
        if (!is_first)
            text_add(report, tool->json ? SLICE(",\n") : SLICE("\n"));
        is_first = false;
        const struct member_list *members = pool_members_get(all, pool, error);
        if (!members || !add_pool(report, &pools[pool], members, tool->json, error))
            return false;
    }
    return true;
}

static bool add_report(struct text *report, const struct tool *tool, const struct config *config,
                       struct error *error)
{
    size_t first = tool->pool ? config_find_pool(config, tool->pool) : 0;
    if (first == NO_POOL)
        return tool_ask_for_pool(tool, config, error);
    struct pool_members members = { .tool = tool, .config = config };
    text_add(report, tool->json ? SLICE("{\"pools\": [\n") : SLICE(""));
    bool ok = add_pools(report, &members, first, tool->pool ? first + 1 : config->pool_count, error);
    text_add(report, tool->json ? SLICE("\n]}\n") : SLICE(""));
    pool_members_free(&members);
    return ok;
}

int ring_command(int argc, char **argv)
{
    struct tool tool = { .name = "ring",
                         .help = HELP,
                         .takes_config = true,
                         .takes_pool = true,
                         .takes_json = true,
                         .takes_lookup = true };
    int status = tool_parse(&tool, argc, argv);
    if (status != TOOL_CONTINUE)
        return status;
    if (tool.operand_count)
        return tool_usage_error(&tool, "expected only options");
    struct error error;
    struct text report = { 0 };
    struct config *config = tool_load(&tool, tool.config_path, &error);
    bool succeeded = config && add_report(&report, &tool, config, &error) && tool_print(&report, &error);
    text_free(&report);
    config_release(config);
    return succeeded ? EXIT_SUCCESS : print_failure("%s", error.message);
}
