#include "cli/status/screen.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "base/width.h"

/*
 * The alternate screen, no cursor, and no wrapping even if the terminal finds a character wider than we do.
 */
static const char ENTER[] = "\033[?1049h\033[?25l\033[?7l";
static const char LEAVE[] = "\033[?7h\033[?25h\033[?1049l";

static volatile sig_atomic_t is_entered, is_echo_off;
static struct termios modes_before;
static bool was_suspended;

bool screen_takes_escapes(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}

/* A serial line, or a container's terminal at first, has a size of 0. */
struct screen_size screen_size(void)
{
    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0)
        return (struct screen_size){ 0 };
    return (struct screen_size){ size.ws_col ? size.ws_col : 80, size.ws_row ? size.ws_row : 24 };
}

/* Colours take no room, and all are kept, so that each one ends. Returns the columns that are left. */
static size_t add_clipped(struct text *output, const char *line, size_t room)
{
    for (bool is_cut = false; *line && *line != '\n';) {
        bool is_colour = *line == '\033';
        struct slice part = { line, is_colour ? strcspn(line, "m") + 1 : strcspn(line, "\033\n") };
        struct slice shown = is_colour ? part : is_cut ? SLICE("") : width_head(part, room);
        text_add(output, shown);
        room -= is_colour ? 0 : width_of_text(shown);
        is_cut |= shown.size < part.size;
        line += part.size;
    }
    return room;
}

/*
 * It writes over the old rows and erases only what is left of them, so nothing flickers. It writes no
 * newline, so nothing scrolls. After a full row the cursor is on its last character, which must not be
 * erased.
 */
void screen_add_drawing(struct text *output, const struct text *lines, struct screen_size size)
{
    size_t row = 1;
    output->failed |= lines->failed;
    for (const char *line = text_slice(lines).data, *end; (end = strchr(line, '\n')); line = end + 1) {
        text_printf(output, "\033[%zuH", row++);
        if (add_clipped(output, line, size.columns))
            text_add(output, SLICE("\033[K"));
    }
    if (row <= size.rows)
        text_printf(output, "\033[%zuH\033[J", row);
}

static bool send_codes(const char *codes)
{
    return write(STDOUT_FILENO, codes, strlen(codes)) > 0;
}

void screen_leave(void)
{
    /* What was typed meanwhile was never seen, so the shell must not run it. */
    if (is_echo_off)
        tcsetattr(STDOUT_FILENO, TCSAFLUSH, &modes_before);
    if (is_entered)
        send_codes(LEAVE);
    is_entered = is_echo_off = false;
}

static void leave_and_quit(int number)
{
    screen_leave();
    raise(number);
}

/* An echoed Enter would scroll the screen. */
static void turn_echo_off(void)
{
    if (is_echo_off || tcgetattr(STDOUT_FILENO, &modes_before) != 0)
        return;
    struct termios modes = modes_before;
    modes.c_lflag &= ~(tcflag_t)ECHO;
    is_echo_off = tcsetattr(STDOUT_FILENO, TCSANOW, &modes) == 0;
}

/*
 * A script may run it in the background from the start, as timeout(1) does, and it then draws all the same.
 */
bool screen_enter(void)
{
    if (tcgetpgrp(STDOUT_FILENO) == getpgrp())
        turn_echo_off();
    else if (was_suspended)
        return false;
    if (!is_entered) {
        const struct sigaction action = { .sa_handler = leave_and_quit, .sa_flags = (int)SA_RESETHAND };
        sigaction(SIGQUIT, &action, NULL);
        is_entered = send_codes(ENTER);
    }
    return true;
}

void screen_suspend(void)
{
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTSTP);
    screen_leave();
    was_suspended = true;
    raise(SIGTSTP);
    sigprocmask(SIG_UNBLOCK, &stop, NULL);
    sigprocmask(SIG_BLOCK, &stop, NULL);
}
