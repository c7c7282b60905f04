/* Text that may hold a password or a private key. These leave no copy of it in memory that they free. */
#pragma once

#include "base/text.h"

/* In place of text_add and text_free. */
void secret_add(struct text *text, struct slice bytes);
void secret_free(struct text *text);
