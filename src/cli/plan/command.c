/* chashd plan: what a reload from one file to another would do. */
#include <stdlib.h>

#include "cli/commands.h"
#include "cli/plan/report.h"
#include "cli/plan/schedule.h"

static const char HELP[] =
    "Usage: chashd plan [--pool NAME] [--json | --in DURATION] [--lookup] OLD NEW\n"
    "Shows what a reload from the file OLD to the file NEW would do: the share of keys that moves,\n"
    "the least that could, and from where to where. Each file is chashd's or twemproxy's. Pools are\n"
    "paired by name, unless each file has only one. Uses no network without --lookup.\n"
    "Where the order of the backends matters, warns of a change that moves far more than it must.\n"
    "With --in, prints NEW with a resize block in each pool whose layout changes, so that many proxies\n"
    "resize together. Give every proxy that file before the time is up.\n"
    "\n"
    "  -p, --pool NAME    show or schedule only this pool\n"
    "  -j, --json         print JSON\n"
    "      --in DURATION  schedule the resize this long from now, such as 10m\n"
    "      --lookup       ask DNS for the backends of a pool with discover\n"
    "      --skip-redis   leave out a twemproxy file's Redis pools\n"
    "  -h, --help         show this help\n";

struct report {
    const struct plan *plan;
    struct text text;
    size_t pools_shown;
    const struct pool_config *left_out; /* the last pool that needs --lookup; it has had no note yet */
};

static void open_pool(struct report *report, const char *name, const char *kind)
{
    bool is_first = report->pools_shown++ == 0;
    if (report->plan->tool->json) {
        text_add(&report->text, is_first ? SLICE("{\"pools\": [\n  {") : SLICE("},\n  {"));
        tool_add_json_string(&report->text, "name", name);
        text_printf(&report->text, ", \"change\": \"%s\"", kind);
    } else {
        text_add(&report->text, is_first ? SLICE("pool ") : SLICE("\npool "));
        tool_add_name(&report->text, name, 0);
        text_add(&report->text, SLICE(": "));
    }
}

static void add_lone_pool(struct report *report, const struct pool_config *pool, const char *kind)
{
    if (!plan_wants(report->plan, pool))
        return;
    open_pool(report, pool->name, kind);
    if (!report->plan->tool->json)
        text_printf(&report->text, "%s\n", kind);
}

static void note_left_out(const struct report *report)
{
    struct error note;
    if (!report->left_out)
        return;
    ask_for_lookup_flag(report->left_out, &note);
    print_note("%s", note.message);
}

static bool add_pair(struct report *report, const struct pool_config *before, const struct pool_config *after,
                     struct error *error)
{
    const struct plan *plan = report->plan;
    if (!plan_wants(plan, before) && !plan_wants(plan, after))
        return true;
    if (needs_lookup_flag(plan->tool, before) || needs_lookup_flag(plan->tool, after)) {
        note_left_out(report);
        report->left_out = after->discover ? after : before;
        return true;
    }
    struct change change;
    bool measured = plan_measure(plan, before, after, &change, error);
    if (measured) {
        open_pool(report, after->name, "kept");
        (plan->tool->json ? change_report_json : change_report_text)(&report->text, &change,
                                                                     plan_routes_differ(plan, before, after));
    }
    plan_warn(after, &change);
    change_free(&change);
    return measured;
}

static bool add_pools(struct report *report, struct error *error)
{
    const struct plan *plan = report->plan;
    for (size_t i = 0; i < plan->after->pool_count; i++) {
        const struct pool_config *after = &plan->after->pools[i];
        size_t before = plan_counterpart(plan, after, plan->before);
        if (before == NO_POOL)
            add_lone_pool(report, after, "added");
        else if (!add_pair(report, &plan->before->pools[before], after, error))
            return false;
    }
    for (size_t i = 0; i < plan->before->pool_count; i++)
        if (plan_counterpart(plan, &plan->before->pools[i], plan->after) == NO_POOL)
            add_lone_pool(report, &plan->before->pools[i], "removed");
    if (plan->tool->json)
        text_add(&report->text, SLICE("}\n]}\n"));
    if (report->left_out && report->pools_shown == 0)
        return ask_for_lookup_flag(report->left_out, error);
    note_left_out(report);
    return report->pools_shown > 0 || tool_ask_for_pool(plan->tool, plan->after, error);
}

static bool print_report(struct plan *plan, struct error *error)
{
    struct report report = { .plan = plan };
    plan_set_after(plan, tool_load(plan->tool, plan->tool->operands[1], error));
    bool printed = plan->after && add_pools(&report, error) && tool_print(&report.text, error);
    text_free(&report.text);
    return printed;
}

int plan_command(int argc, char **argv)
{
    struct tool tool = { .name = "plan",
                         .help = HELP,
                         .takes_pool = true,
                         .takes_json = true,
                         .takes_lookup = true,
                         .takes_delay = true };
    int status = tool_parse(&tool, argc, argv);
    if (status != TOOL_CONTINUE)
        return status;
    if (tool.operand_count != 2)
        return tool_usage_error(&tool, "expected two files, OLD and NEW");
    if (tool.delay && tool.json)
        return tool_usage_error(&tool,
                                "--in prints NEW in its own format, so it cannot be combined with --json");
    struct error error;
    micros delay = 0;
    if (tool.delay && !schedule_read_delay(tool.delay, &delay, &error))
        return tool_usage_error(&tool, error.message);
    struct config *old = tool_load(&tool, tool.operands[0], &error);
    struct pool_members before = { .tool = &tool, .config = old }, after = { .tool = &tool };
    struct plan plan = { .tool = &tool, .before = old, .members_before = &before, .members_after = &after };
    bool succeeded =
        plan.before && (tool.delay ? schedule_print(&plan, delay, &error) : print_report(&plan, &error));
    pool_members_free(&before);
    pool_members_free(&after);
    config_release(plan.before);
    config_release(plan.after);
    return succeeded ? EXIT_SUCCESS : print_failure("%s", error.message);
}
