/* Changes a board that other proxies append to and change at the same time. */
#include "monitor/coordination/private.h"

struct edit {
    struct witness *witness;
    struct outcome board; /* holds its bytes */
    struct fanout fanout;
    bool withdraws;
    size_t count;
    uint64_t targets[]; /* each becomes 0 unless it is found to have no list */
};

static void on_written(struct fanout *fanout)
{
    struct edit *edit = CONTAINER_OF(fanout, struct edit, fanout);
    edit->witness->is_editing = false;
    outcome_drop(&edit->board);
    free(edit);
}

static void remove_target(struct board *board, uint64_t target)
{
    size_t count = 0;
    for (size_t i = 0; i < board->count; i++) {
        if (board->targets[i] != target)
            board->targets[count++] = board->targets[i];
    }
    board->count = count;
}

/* A notice is withdrawn once. If it comes back, another proxy still has that resize. */
static void on_stored(void *context, const struct outcome *outcome)
{
    struct edit *edit = context;
    if (!edit->withdraws || outcome->reply.kind != REPLY_HD)
        return;
    edit->witness->must_withdraw = false;
    edit->witness->notice = (struct notice){ 0 };
}

static void write_board(struct edit *edit, struct slice text)
{
    struct record_command command = {
        text.size ? RECORD_STORE : RECORD_DELETE, RECORD_BOARD,    edit->witness->coordinator->id,
        record_number(&edit->board, 'c'),         STORE_IF_ABSENT, .value = text
    };
    if (command.cas || text.size)
        record_send(edit->witness, &command, &edit->fanout, on_stored, edit);
}

static void change_board(struct edit *edit)
{
    struct witness *witness = edit->witness;
    struct board board;
    board_read(record_value(&edit->board), &board);
    for (size_t i = 0; i < edit->count; i++)
        remove_target(&board, edit->targets[i]);
    struct notice wish = coordinator_wish(witness, &board.notice);
    if (wish.at && !notice_is_same(&wish, &board.notice))
        layout_records_store(witness);
    edit->withdraws = witness->must_withdraw;
    board.notice = wish;
    struct text text = { 0 };
    board_write(&board, &text);
    if (!text.failed && !slice_equals(text_slice(&text), record_value(&edit->board)))
        write_board(edit, text_slice(&text));
    text_free(&text);
}

static void on_read(struct fanout *fanout)
{
    struct edit *edit = CONTAINER_OF(fanout, struct edit, fanout);
    fanout_open(&edit->fanout, on_written);
    if (!edit->witness->is_gone && !record_has_failed(&edit->board))
        change_board(edit);
    fanout_close(&edit->fanout);
}

static void on_board_fetched(void *context, const struct outcome *outcome)
{
    outcome_keep(&((struct edit *)context)->board, outcome);
}

static void on_list_checked(void *target, const struct outcome *outcome)
{
    if (outcome->reply.kind != REPLY_EN)
        *(uint64_t *)target = 0;
}

/* The board comes first. A writer that starts a list after the look at it then changes the board's token. */
void board_edit(struct witness *witness, const uint64_t *targets, size_t count)
{
    struct edit *edit = witness->is_editing ? NULL : malloc(sizeof *edit + count * sizeof *targets);
    if (!edit)
        return;
    *edit = (struct edit){ witness, .count = count };
    witness->is_editing = true;
    fanout_open(&edit->fanout, on_read);
    record_send(witness,
                &(struct record_command){ RECORD_FETCH, RECORD_BOARD, .id = witness->coordinator->id },
                &edit->fanout, on_board_fetched, edit);
    for (size_t i = 0; i < count; i++) {
        edit->targets[i] = targets[i];
        record_send(witness, &(struct record_command){ RECORD_FLAGS, RECORD_LIST, .id = targets[i] },
                    &edit->fanout, on_list_checked, &edit->targets[i]);
    }
    fanout_close(&edit->fanout);
}
