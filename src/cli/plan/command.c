/* chashd plan: what a reload from one file to another would do. */
#include <stdlib.h>

#include "cli/commands.h"
#include "cli/plan/report.h"
#include "cli/tool.h"

static const char HELP[] =
    "Usage: chashd plan [--pool NAME] [--json] OLD NEW\n"
    "Shows what a reload from the file OLD to the file NEW would do: the share of keys that moves, the "
    "least\n"
    "that could, and from where to where. Each file is chashd's or twemproxy's. Pools are paired by name,\n"
    "unless each file has only one. Uses no network.\n"
    "\n"
    "  -p, --pool NAME   show only this pool\n"
    "  -j, --json        print JSON\n"
    "      --skip-redis  leave out a twemproxy file's Redis pools\n"
    "  -h, --help        show this help\n";

struct plan {
    const struct tool *tool;
    struct config *before;
    struct config *after;
    struct text report;
    size_t pools_shown;
};

/* Returns the index in `other` of the pool that stands for `pool`, or NO_POOL. */
static size_t counterpart(const struct plan *plan, const struct pool_config *pool, const struct config *other)
{
    bool are_alone = plan->before->pool_count == 1 && plan->after->pool_count == 1;
    return are_alone ? 0 : config_find_pool(other, pool->name);
}

static bool routes_differ(const struct plan *plan, const struct pool_config *before,
                          const struct pool_config *after)
{
    if (before->route_count != after->route_count)
        return true;
    for (const struct prefix_route *old = before->routes; old < before->routes + before->route_count; old++) {
        const struct prefix_route *new = after->routes, *end = new + after->route_count;
        while (new < end && !slice_equals(new->prefix, old->prefix))
            new ++;
        if (new == end ||
            strcmp(plan->before->pools[old->pool].name, plan->after->pools[new->pool].name) != 0)
            return true;
    }
    return false;
}

static bool is_wanted(const struct plan *plan, const struct pool_config *pool)
{
    return !plan->tool->pool || strcmp(pool->name, plan->tool->pool) == 0;
}

static void open_pool(struct plan *plan, const char *name, const char *kind)
{
    bool is_first = plan->pools_shown++ == 0;
    if (plan->tool->json) {
        text_add(&plan->report, is_first ? SLICE("{\"pools\": [\n  {") : SLICE("},\n  {"));
        tool_add_json_string(&plan->report, "name", name);
        text_printf(&plan->report, ", \"change\": \"%s\"", kind);
    } else {
        text_add(&plan->report, is_first ? SLICE("pool ") : SLICE("\npool "));
        tool_add_name(&plan->report, name, 0);
        text_add(&plan->report, SLICE(": "));
    }
}

static void add_lone_pool(struct plan *plan, const struct pool_config *pool, const char *kind)
{
    if (!is_wanted(plan, pool))
        return;
    open_pool(plan, pool->name, kind);
    if (!plan->tool->json)
        text_printf(&plan->report, "%s\n", kind);
}

static struct change_side side_of(const struct config *config, const struct pool_config *pool)
{
    return (struct change_side){ &pool->placement, &config->members[pool - config->pools] };
}

static bool add_pair(struct plan *plan, const struct pool_config *before, const struct pool_config *after,
                     struct error *error)
{
    if (!is_wanted(plan, before) && !is_wanted(plan, after))
        return true;
    struct change change;
    bool measured = change_measure(&change, side_of(plan->before, before), side_of(plan->after, after));
    if (measured) {
        open_pool(plan, after->name, "kept");
        (plan->tool->json ? change_report_json : change_report_text)(&plan->report, &change,
                                                                     routes_differ(plan, before, after));
    }
    change_free(&change);
    return measured || FAIL(error, "pool %s: out of memory", after->name);
}

static bool add_pools(struct plan *plan, struct error *error)
{
    for (size_t i = 0; i < plan->after->pool_count; i++) {
        const struct pool_config *after = &plan->after->pools[i];
        size_t before = counterpart(plan, after, plan->before);
        if (before == NO_POOL)
            add_lone_pool(plan, after, "added");
        else if (!add_pair(plan, &plan->before->pools[before], after, error))
            return false;
    }
    for (size_t i = 0; i < plan->before->pool_count; i++)
        if (counterpart(plan, &plan->before->pools[i], plan->after) == NO_POOL)
            add_lone_pool(plan, &plan->before->pools[i], "removed");
    if (plan->tool->json)
        text_add(&plan->report, SLICE("}\n]}\n"));
    return plan->pools_shown > 0 || tool_ask_for_pool(plan->tool, plan->after, error);
}

int plan_command(int argc, char **argv)
{
    struct tool tool = { .name = "plan", .help = HELP, .takes_pool = true, .takes_json = true };
    int status = tool_parse(&tool, argc, argv);
    if (status != TOOL_CONTINUE)
        return status;
    if (tool.operand_count != 2)
        return tool_usage_error(&tool, "expected two files, OLD and NEW");
    struct error error;
    struct plan plan = { .tool = &tool, .before = tool_load(&tool, tool.operands[0], &error) };
    plan.after = plan.before ? tool_load(&tool, tool.operands[1], &error) : NULL;
    bool succeeded = plan.after && add_pools(&plan, &error) && tool_print(&plan.report, &error);
    text_free(&plan.report);
    config_release(plan.before);
    config_release(plan.after);
    return succeeded ? EXIT_SUCCESS : print_failure("%s", error.message);
}
