#include "base/width.h"

#include <locale.h>
#include <pthread.h>
#include <wchar.h>

#include "base/utf8.h"

/* The output is UTF-8 whatever the user's locale is. */
static locale_t utf8_locale;

static void open_locale(void)
{
    utf8_locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
}

/* A character that the C library does not know counts as wide, since too low a guess makes a row wrap. */
static size_t width_of_character(uint32_t code_point)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (code_point < 0x80)
        return 1;
    pthread_once(&once, open_locale);
    locale_t before = uselocale(utf8_locale);
    int width = wcwidth((wchar_t)code_point);
    uselocale(before);
    return width < 0 ? 2 : (size_t)width;
}

/* Takes the first character off the text, and returns its width. */
static size_t take_character(struct slice *text)
{
    uint32_t code_point = 0;
    size_t size = utf8_decode(*text, &code_point);
    *text = slice_after(*text, size ? size : 1);
    return size ? width_of_character(code_point) : 1;
}

size_t width_of_text(struct slice text)
{
    size_t width = 0;
    while (text.size)
        width += take_character(&text);
    return width;
}

struct slice width_head(struct slice text, size_t width)
{
    struct slice rest = text, head = { text.data, 0 };
    for (size_t used = 0; rest.size && (used += take_character(&rest)) <= width;)
        head.size = text.size - rest.size;
    return head;
}

struct slice width_tail(struct slice text, size_t width)
{
    for (size_t left = width_of_text(text); left > width;)
        left -= take_character(&text);
    return text;
}
