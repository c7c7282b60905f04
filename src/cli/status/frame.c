#include "cli/status/frame.h"

void frame_mark(struct frame *frame, enum line_kind kind)
{
    const char byte = (char)kind;
    for (; frame->marked < frame->text.size; frame->marked++) {
        if (frame->text.data[frame->marked] == '\n')
            text_add(&frame->kinds, (struct slice){ &byte, 1 });
    }
}

/* How many lines of each kind are shown, how many are not, and how many rows are still free. */
struct selection {
    size_t shown[LINE_KINDS], hidden[LINE_KINDS];
    size_t room;
};

static void show(struct selection *selection, enum line_kind kind, size_t most)
{
    size_t count = MIN(most, selection->hidden[kind]);
    count = MIN(count, selection->room);
    selection->shown[kind] += count;
    selection->hidden[kind] -= count;
    selection->room -= count;
}

/* Their header comes only with a key. */
static void show_keys(struct selection *selection, size_t most)
{
    if (!most || selection->room <= selection->hidden[LINE_KEYS_HEADER])
        return;
    show(selection, LINE_KEYS_HEADER, SIZE_MAX);
    show(selection, LINE_KEY, most);
}

/* Notes and keys get a part of the screen at first, so that they cannot crowd out the table. */
static void select_lines(struct selection *selection, size_t rows)
{
    for (enum line_kind kind = 0; kind < LINE_KEYS_HEADER; kind++)
        show(selection, kind, kind == LINE_NOTE ? rows / 4 : SIZE_MAX);
    show_keys(selection, rows / 12);
    show(selection, LINE_BACKEND, SIZE_MAX);
    show(selection, LINE_NOTE, SIZE_MAX);
    show_keys(selection, SIZE_MAX);
}

static void add_hidden(struct text *report, const size_t *hidden)
{
    const struct {
        size_t count, faulty;
        const char *noun, *fault;
    } parts[] = {
        { hidden[LINE_FAULTY_POOL] + hidden[LINE_POOL], hidden[LINE_FAULTY_POOL], "pool", "not ok" },
        { hidden[LINE_FAULTY_BACKEND] + hidden[LINE_BACKEND], hidden[LINE_FAULTY_BACKEND], "backend",
          "down" },
        { hidden[LINE_SUMMARY] + hidden[LINE_NOTE], 0, "note", "" },
        { hidden[LINE_KEY], 0, "hot key", "" },
    };
    size_t added = 0;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (parts[i].count)
            text_printf(report, "%s%zu more %s%s", added++ ? ", " : "... ", parts[i].count, parts[i].noun,
                        parts[i].count > 1 ? "s" : "");
        if (parts[i].faulty)
            text_printf(report, " (%zu %s)", parts[i].faulty, parts[i].fault);
    }
    text_add(report, SLICE("\n"));
}

void frame_finish(struct frame *frame, size_t rows, struct text *report)
{
    const uint8_t *kinds = (const uint8_t *)frame->kinds.data;
    size_t count = frame->kinds.size;
    bool has_last_line = rows > 2 && count > rows;
    struct selection selection = { .room = rows ? rows - has_last_line : count };
    for (size_t i = 0; i < count; i++)
        selection.hidden[kinds[i]]++;
    select_lines(&selection, rows);

    const char *line = frame->text.data;
    for (size_t i = 0; i < count; i++) {
        size_t size = strcspn(line, "\n") + 1;
        if (selection.shown[kinds[i]]) {
            selection.shown[kinds[i]]--;
            text_add(report, (struct slice){ line, size });
        }
        line += size;
    }
    if (has_last_line)
        add_hidden(report, selection.hidden);
    report->failed |= frame->text.failed || frame->kinds.failed;
    text_free(&frame->text);
    text_free(&frame->kinds);
}
