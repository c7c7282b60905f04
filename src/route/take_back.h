/* Takes back the further copies that other proxies may have made of one whose source has changed. */
#pragma once

#include "base/fanout.h"
#include "protocol/item.h"
#include "route/stage.h"

/* Deletes that go on until they find nothing stop here, or clients that keep storing the key could hold them.
 */
enum { DELETE_ROUNDS_MAX = 4 };

/*
 * Whether there may be such copies of `item`. `check` is the source's reply that showed the change. Ask only
 * if the key's decider was the source, or lacked the key. Otherwise the value may well be the present one,
 * since writes that cross delete every other copy.
 */
bool take_back_is_due(const struct route *route, const struct item *item, enum reply_kind check);

/*
 * Deletes the key on each owner that has this very item, as one operation of `fanout`. The caller holds the
 * key's copies lock, and keeps the arguments until the fan-out is done.
 */
void take_back_everywhere(const struct route *route, struct slice key, const struct item *item,
                          struct fanout *fanout);
