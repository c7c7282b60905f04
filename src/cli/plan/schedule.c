#include "cli/plan/schedule.h"

#include "base/utc.h"
#include "cli/plan/rewrite.h"
#include "config/dialect.h"
#include "config/file.h"
#include "config/layout_settings.h"
#include "config/quantity.h"
#include "config/resize_times.h"

#define DELAY_MAX (720 * HOUR)

struct schedule {
    struct plan *plan;
    const char *old_path;
    const char *new_path;
    struct editor editor;          /* of NEW */
    struct resize_config *resizes; /* for each of NEW's pools; `at` is 0 in those that get none */
    struct text output;
    struct arena arena;
};

/*
 * A bare number is refused, as in a file: 10 may well mean minutes, and seconds are too few for a roll-out.
 */
bool schedule_read_delay(const char *text, micros *delay, struct error *error)
{
    double seconds;
    if (parse_number(text, &seconds) || !parse_seconds(text, &seconds) || seconds * SECOND < 1 ||
        seconds * SECOND > DELAY_MAX)
        return FAIL(error,
                    "--in: expected a duration with a unit, above 0 and up to %s, such as 10m, not \"%s\"",
                    spell_duration(DELAY_MAX).text, text);
    *delay = (micros)(seconds * SECOND);
    return true;
}

/* A file that is not YAML is left for config_parse, whose message has the file's name and more advice. */
static bool parse_new(struct schedule *schedule, struct slice bytes, struct error *error)
{
    struct syntax_error syntax = { 0 };
    bool is_open = editor_open(&schedule->editor, bytes, &syntax);
    if (is_open && twemproxy_recognises(&(struct field){ .value = schedule->editor.root }))
        return FAIL(error, "%s is in twemproxy's format, which has no resize; first run chashd convert on it",
                    schedule->new_path);
    plan_set_after(schedule->plan, config_parse(bytes, schedule->new_path, error));
    if (!schedule->plan->after)
        return false;
    print_warnings(schedule->plan->after);
    return is_open || FAIL(error, "%s", syntax.error.message);
}

/* The file is read once, since it may be a pipe. */
static bool load_new(struct schedule *schedule, struct error *error)
{
    struct text bytes = { 0 };
    bool loaded =
        file_read(schedule->new_path, &bytes, error) && parse_new(schedule, text_slice(&bytes), error);
    text_free(&bytes);
    return loaded;
}

static bool check_resize_is_done(const struct schedule *schedule, const struct pool_config *before,
                                 struct error *error)
{
    if (!before->resize)
        return true;
    struct resize_times times = resize_times_of(before);
    enum resize_phase phase = resize_phase_now(times);
    return phase == RESIZE_DONE ||
           FAIL(error, "pool %s: the resize in %s is not done until %s; plan the next one then%s",
                before->name, schedule->old_path, utc_spell(times.done).text,
                phase == RESIZE_WAITING ? ", or cancel this one and plan from the file that came before it"
                                        : "");
}

static bool is_wanted(const struct plan *plan, size_t pool)
{
    const struct pool_config *after = &plan->after->pools[pool];
    size_t before = plan_counterpart(plan, after, plan->before);
    return plan_wants(plan, after) || (before != NO_POOL && plan_wants(plan, &plan->before->pools[before]));
}

static bool consider_pool(struct schedule *schedule, size_t pool, time_t at, struct error *error)
{
    const struct plan *plan = schedule->plan;
    const char *name = plan->after->pools[pool].name;
    size_t before = plan_counterpart(plan, &plan->after->pools[pool], plan->before);
    if (before == NO_POOL)
        return true;
    struct layout_settings from = layout_settings_of(plan->before, before),
                           to = layout_settings_of(plan->after, pool);
    if (plan->after->pools[pool].discover) {
        if (is_wanted(plan, pool))
            print_note("pool %s: gets no resize block, since discovery schedules its own resizes", name);
        return true;
    }
    /* A pool that gives up discovery starts from what DNS lists now. */
    if (plan->before->pools[before].discover && !is_wanted(plan, pool))
        return true;
    struct change_side side;
    if (!plan_find_side(plan->members_before, &plan->before->pools[before], &side, error))
        return false;
    from.members = side.members;
    from.copies = side.copies;
    if (layout_settings_equal(from, to))
        return true;
    if (from.rules->kind == PLACEMENT_RANDOM && to.rules->kind == PLACEMENT_RANDOM)
        print_note("pool %s: needs no resize, since with placement random no key has an owner", name);
    else if (!is_wanted(plan, pool))
        print_note("pool %s: its layout changes too, but --pool leaves it as it is", name);
    else if (check_resize_is_done(schedule, &plan->before->pools[before], error))
        schedule->resizes[pool] = (struct resize_config){ at, *from.rules, from.copies, *from.members };
    else
        return false;
    return true;
}

static bool choose_pools(struct schedule *schedule, time_t at, struct error *error)
{
    const struct plan *plan = schedule->plan;
    schedule->resizes = arena_array(&schedule->arena, plan->after->pool_count, sizeof *schedule->resizes);
    if (!schedule->resizes)
        return FAIL(error, "out of memory");
    bool is_any_wanted = false, is_any_chosen = false, is_any_discovered = false;
    for (size_t pool = 0; pool < plan->after->pool_count; pool++) {
        if (!consider_pool(schedule, pool, at, error))
            return false;
        is_any_wanted |= is_wanted(plan, pool);
        is_any_discovered |= is_wanted(plan, pool) && plan->after->pools[pool].discover;
        is_any_chosen |= schedule->resizes[pool].at != 0;
    }
    if (!is_any_wanted)
        return tool_ask_for_pool(plan->tool, plan->after, error);
    if (!is_any_chosen && is_any_discovered)
        return FAIL(error, "nothing to schedule, apart from what discovery does by itself");
    return is_any_chosen ||
           FAIL(error, "nothing to schedule: from %s to %s, no key of %s%s changes its backends",
                schedule->old_path, schedule->new_path, plan->tool->pool ? "pool " : "any pool",
                plan->tool->pool ? plan->tool->pool : "");
}

static void print_times(struct pool_config pool, const struct resize_config *resize, double moved)
{
    pool.resize = resize;
    struct resize_times times = resize_times_of(&pool);
    const char *copies = pool.copies > resize->copies   ? ", and each gains copies"
                         : pool.copies < resize->copies ? ", and each loses copies"
                                                        : "";
    print_note("pool %s: %.2f%% of the keys move%s; moving at %s, closing at %s, done at %s", pool.name,
               100 * moved, copies, utc_spell(times.moving).text, utc_spell(times.closing).text,
               utc_spell(times.done).text);
}

static bool describe_pool(const struct plan *plan, size_t pool, const struct resize_config *resize,
                          struct error *error)
{
    const struct pool_config *after = &plan->after->pools[pool],
                             *before = &plan->before->pools[plan_counterpart(plan, after, plan->before)];
    struct change change;
    bool measured = plan_measure(plan, before, after, &change, error);
    if (measured)
        print_times(*after, resize, change.moved + change_readdressed(&change));
    struct error words;
    if (measured && copies_change_describe(&change.copies, change.moved, &words))
        print_note("pool %s: counting every copy, %s", after->name, words.message);
    plan_warn(after, &change);
    change_free(&change);
    if (measured && !(before->coordinate && after->coordinate))
        print_note(
            "pool %s: without coordinate in both files, a proxy that gets this one late can serve old values",
            after->name);
    if (measured && plan_routes_differ(plan, before, after))
        print_note("pool %s: its routes change too, at each proxy's reload and not on the schedule",
                   after->name);
    return measured;
}

static bool describe_pools(const struct schedule *schedule, struct error *error)
{
    for (size_t pool = 0; pool < schedule->plan->after->pool_count; pool++)
        if (schedule->resizes[pool].at &&
            !describe_pool(schedule->plan, pool, &schedule->resizes[pool], error))
            return false;
    return true;
}

static bool rewrite(struct schedule *schedule, struct error *error)
{
    if (rewrite_with_resizes(&schedule->editor, schedule->plan->after, schedule->resizes, &schedule->output,
                             error))
        return true;
    error_prefix(error, "cannot schedule a resize in %s", schedule->new_path);
    return false;
}

bool schedule_print(struct plan *plan, micros delay, struct error *error)
{
    struct schedule schedule = { plan, plan->tool->operands[0], .new_path = plan->tool->operands[1] };
    bool printed = load_new(&schedule, error) &&
                   choose_pools(&schedule, (clock_wall() + delay + SECOND - 1) / SECOND, error) &&
                   rewrite(&schedule, error) && describe_pools(&schedule, error) &&
                   tool_print(&schedule.output, error);
    text_free(&schedule.output);
    arena_free(&schedule.arena);
    editor_close(&schedule.editor);
    return printed;
}
