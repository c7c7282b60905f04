#include "route/key_stamp.h"

stamp_word stamp_words[STAMP_COUNT];
