#include "cli/plan/report.h"

#include "cli/tool.h"

enum { FLOWS_SHOWN = 20 };

static const struct {
    const char *word;
    const char *remark;
} CHANGE_KINDS[] = {
    [BACKEND_KEPT] = { "kept", "" },
    [BACKEND_READDRESSED] = { "readdressed", "  has a new address" },
    [BACKEND_ADDED] = { "added", "  added" },
    [BACKEND_REMOVED] = { "removed", "  removed" },
    [BACKEND_DRAINED] = { "drained", "  drained" },
    [BACKEND_UNDRAINED] = { "undrained", "  back from its drain" },
};

static void add_summary(struct text *report, const struct change *change)
{
    if (change->method == COMPARE_NO_OWNERS) {
        text_add(report, SLICE("with placement random, no key has an owner to lose\n"));
        return;
    }
    text_printf(report, "%.2f%% of the keys move; the least possible is %.2f%%\n", 100 * change->moved,
                100 * change->least);
    if (change->method == COMPARE_EXACT)
        text_add(report, SLICE("The figures are exact, over every value of the hash.\n"));
    else
        text_printf(
            report, "The figures are from a sample of %zu keys%s%s.\n", change->sample_size,
            change->method == COMPARE_SAMPLED_TAGS ? ", half of them with a hash tag, since hash_tag changes"
                                                   : "",
            change->changes_prefix ? ", half of them with a prefix, since hash_skip_prefix changes" : "");
}

static void add_copies(struct text *report, const struct change *change)
{
    struct error words;
    if (copies_change_describe(&change->copies, change->moved, &words))
        text_printf(report, "They are for first owners. Counting every copy, %s.\n", words.message);
}

static void add_new_addresses(struct text *report, const struct change *change)
{
    double share = change_readdressed(change);
    if (share > 0)
        text_printf(report, "Another %.2f%% keep their backend, but it has a new address.\n", 100 * share);
}

static void add_backends(struct text *report, const struct change *change, size_t width)
{
    text_printf(report, "\n  %-*s  %7s  %7s  %7s  %7s\n", (int)width, "backend", "before", "after", "loses",
                "gains");
    for (size_t i = 0; i < change->backend_count; i++) {
        const struct backend_change *backend = &change->backends[i];
        text_add(report, SLICE("  "));
        tool_add_name(report, backend->name, width);
        text_printf(report, "  %6.2f%%  %6.2f%%  %6.2f%%  %6.2f%%%s\n", 100 * backend->before,
                    100 * backend->after, 100 * backend->lost, 100 * backend->gained,
                    CHANGE_KINDS[backend->kind].remark);
    }
}

static void add_flows(struct text *report, const struct change *change, size_t width)
{
    size_t shown = MIN(change->flow_count, FLOWS_SHOWN);
    text_printf(report, "\n  %-*s  %-*s  %7s\n", (int)width, "from", (int)width, "to", "keys");
    for (const struct flow *flow = change->flows; flow < change->flows + shown; flow++) {
        text_add(report, SLICE("  "));
        tool_add_name(report, change->backends[flow->from].name, width + 2);
        tool_add_name(report, change->backends[flow->to].name, width + 2);
        text_printf(report, "%6.2f%%\n", 100 * flow->share);
    }
    if (shown < change->flow_count)
        text_printf(report, "  and %zu more; see --json\n",
                    change->flow_count + change->flows_left_out - shown);
}

void change_report_text(struct text *report, const struct change *change, bool routes_differ)
{
    size_t width = strlen("backend");
    for (size_t i = 0; i < change->backend_count; i++)
        width = MAX(width, tool_name_width(change->backends[i].name));
    add_summary(report, change);
    add_copies(report, change);
    add_new_addresses(report, change);
    if (routes_differ)
        text_add(report, SLICE("Its routes change too. Keys that go to another pool are not counted.\n"));
    add_backends(report, change, width);
    if (change->flow_count)
        add_flows(report, change, width);
}

static void add_json_backends(struct text *report, const struct change *change)
{
    text_add(report, SLICE(",\n   \"backends\": ["));
    for (size_t i = 0; i < change->backend_count; i++) {
        const struct backend_change *backend = &change->backends[i];
        text_add(report, i ? SLICE(",\n    {") : SLICE("\n    {"));
        tool_add_json_string(report, "name", backend->name);
        text_printf(
            report,
            ", \"change\": \"%s\", \"before\": %.10g, \"after\": %.10g, \"loses\": %.10g, \"gains\": %.10g}",
            CHANGE_KINDS[backend->kind].word, backend->before, backend->after, backend->lost,
            backend->gained);
    }
    text_add(report, SLICE("]"));
}

static void add_json_flows(struct text *report, const struct change *change)
{
    text_printf(report, ",\n   \"moves_left_out\": %zu, \"moves\": [", change->flows_left_out);
    for (size_t i = 0; i < change->flow_count; i++) {
        const struct flow *flow = &change->flows[i];
        text_add(report, i ? SLICE(",\n    {") : SLICE("\n    {"));
        tool_add_json_string(report, "from", change->backends[flow->from].name);
        text_add(report, SLICE(", "));
        tool_add_json_string(report, "to", change->backends[flow->to].name);
        text_printf(report, ", \"share\": %.10g}", flow->share);
    }
    text_add(report, SLICE("]"));
}

void change_report_json(struct text *report, const struct change *change, bool routes_differ)
{
    static const char *const METHODS[] = {
        [COMPARE_EXACT] = "exact",
        [COMPARE_SAMPLED] = "sampled",
        [COMPARE_SAMPLED_TAGS] = "sampled",
        [COMPARE_NO_OWNERS] = "none",
    };
    text_printf(report, ", \"moved\": %.10g, \"least\": %.10g, \"method\": \"%s\", \"routes_change\": %s",
                change->moved, change->least, METHODS[change->method], routes_differ ? "true" : "false");
    if (change->copies.is_measured)
        text_printf(report, ", \"copies_gained\": %.10g, \"copies_lost\": %.10g", change->copies.gained,
                    change->copies.lost);
    if (*change->warning.message) {
        text_add(report, SLICE(",\n   "));
        tool_add_json_string(report, "warning", change->warning.message);
    }
    add_json_backends(report, change);
    add_json_flows(report, change);
}
