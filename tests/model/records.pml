/*
 * How one witness keeps the hints for one target: segments, the list of segments, and the board's line. Each
 * memcached command is one atomic step.
 *
 * Checked:
 * - From when a hint is acknowledged until its key is deleted, a deliverer can find it from the board. That
 *   holds in every state, so a writer or a deliverer may die at any point.
 * - A writer never finds a segment marked delivered unless the key was deleted after its write.
 *
 *   WRITERS     one writes both keys, or two write one each
 *   DELIVERERS  a claim can expire, so there may be two at once
 *   SEGMENTS    how many are opened in all, up to three
 *   EVICTIONS   how many records the witness loses. A hint must be back after its writer's next poll
 *
 * Every other switch breaks the design. The file `run` says how.
 */

#ifndef WRITERS
#define WRITERS 1
#endif
#ifndef EVICTIONS
#define EVICTIONS 0
#endif
#ifndef DELIVERERS
#define DELIVERERS 1
#endif
#ifndef SEGMENTS
#define SEGMENTS 3
#endif
#define KEYS 2 /* dealt out to the writers */

#define BIT(n) (1 << (n))
#define me _pid
#define NONE 255

/* A record's `tokens` are the processes whose CAS token still fits. Every change clears them. */
typedef Segment {
    bool exists;
    bool is_delivered;
    byte keys;
    byte tokens
};
Segment segment[3];
byte next_id; /* ids are random, so none is used twice */
byte list, list_tokens; /* a set of segments; the record is absent when that is empty */
bool line;              /* the board has a line for the target */
byte board_tokens;

/* Sets of keys. These only serve to state the properties. */
byte stale;    /* written, and not deleted at the target since */
byte promised; /* the hint was acknowledged, and no record has been lost since */
/* A set of segments: a record was lost, and their writer has not begun to poll them since. */
byte unpolled;

#define KEYS_BEHIND(id) (list & BIT(id) -> segment[id].keys : 0)
#define KEYS_FOUND (line -> KEYS_BEHIND(0) | KEYS_BEHIND(1) | KEYS_BEHIND(2) : 0)

/* ---- Writers ---- */

byte home[KEYS] = NONE; /* the segment that has each key's latest hint */
#define IS_UNCHANGED(id) (id != NONE && (segment[id].tokens & BIT(me)))

inline store_segment() {
    segment[open].exists = true;
    segment[open].keys = segment[open].keys | BIT(key);
    segment[open].tokens = BIT(me)
}

inline link(id) {
    d_step { list = list | BIT(id); list_tokens = 0 };
    /* Even if the line is there: the new token stops a deliverer that has just seen no list. */
    d_step {
#ifdef LINE_ONLY_IF_ABSENT
        board_tokens = (line -> board_tokens : 0);
#else
        board_tokens = 0;
#endif
        line = true
    }
}

/* The segment is stored before anything points to it, since a deliverer drops one that is missing. */
inline open_segment() {
#ifdef POINTER_FIRST
    d_step { next_id < SEGMENTS -> open = next_id; next_id++ };
    link(open);
    d_step { store_segment() }
#else
    d_step { next_id < SEGMENTS -> open = next_id; next_id++; store_segment() };
    link(open)
#endif
}

inline acknowledge() {
    promised = promised | (unpolled & BIT(home[key]) -> 0 : BIT(key))
}

inline publish() {
    if
    :: d_step { IS_UNCHANGED(open) -> store_segment() }
    :: !IS_UNCHANGED(open) -> open_segment()
    fi;
    d_step { home[key] = open; acknowledge() }
}

#ifdef REHINT_WITHOUT_CHECK
#define IS_STILL_HINTED (home[key] != NONE)
#else
#define IS_STILL_HINTED IS_UNCHANGED(home[key])
#endif

/* A key that is in a segment already needs no new hint, as long as nobody has sealed that. */
inline write() {
    d_step { stale = stale | BIT(key); promised = promised & ~BIT(key) };
    if
    :: d_step { IS_STILL_HINTED -> acknowledge() }
    :: !IS_STILL_HINTED -> publish()
    fi
}

/* Nobody else reads the list while the target is down, so it is the likeliest record to be evicted. */
inline check_links() {
#ifndef POLL_ONLY_SEGMENT
    if
    :: !(list & BIT(home[key])) -> link(home[key])
    :: else ->
        if
        :: !line -> link(home[key])
        :: else
        fi
    fi;
#endif
    d_step { acknowledge() }
}

inline poll() {
    d_step { home[key] != NONE -> unpolled = unpolled & ~BIT(home[key]) };
    if
    :: d_step { segment[home[key]].is_delivered -> assert(!(stale & BIT(key))); home[key] = NONE }
    :: !segment[home[key]].exists -> publish()
    :: else -> check_links()
    fi
}

active [WRITERS] proctype writer() {
    byte key = me;
    byte open = NONE; /* the segment that it appends to */
    do
    :: write()
    :: poll()
    :: d_step { WRITERS == 1 -> key = (key + 1) % KEYS }
    od
}

/* ---- Deliverers ---- */

/* Changes the segment's token, so that its writer can add nothing more to it. */
inline seal() {
#ifdef NO_SEALING
    skip
#else
    segment[id].tokens = 0
#endif
}

inline deliver() {
    if
    :: d_step { segment[id].exists && !segment[id].is_delivered -> keys = segment[id].keys };
        d_step { stale = stale & ~keys; keys = 0 };
        d_step {
            segment[id].exists = true;
            segment[id].is_delivered = true;
            segment[id].keys = 0;
            segment[id].tokens = 0;
            id = 0
        }
    :: d_step { !segment[id].exists || segment[id].is_delivered -> id = 0 }
    fi
}

inline choose(n) {
    d_step { left & BIT(n) -> left = left & ~BIT(n); id = n }
}

/* Writes back what it read but did not deliver. If the list has changed, the next round tries again. */
inline trim() {
#ifdef TRIM_WITHOUT_CAS
    list_tokens = BIT(me);
#endif
    if
    :: list_tokens & BIT(me) -> list = left; list_tokens = 0
    :: else
    fi;
    left = 0
}

inline read_board() {
    board_tokens = board_tokens | BIT(me)
}

/* By the token from before it saw no list. */
inline remove_line() {
#ifdef BOARD_READ_AFTER_LIST
    read_board();
#endif
    d_step {
        if
        :: board_tokens & BIT(me) -> line = false; board_tokens = 0
        :: else
        fi
    }
}

active [DELIVERERS] proctype deliverer() {
    byte left; /* of the segments that it found listed */
    byte id, keys;
    do
    :: d_step { line -> read_board() };
        if
        :: list == 0 -> remove_line()
        :: d_step {
                list != 0 ->
                left = list;
                list_tokens = list_tokens | BIT(me);
                board_tokens = board_tokens & ~BIT(me)
            };
            do
            :: atomic { if :: choose(0) :: choose(1) :: choose(2) fi; seal() }; deliver()
            :: d_step { trim() }; break
            od
        fi
    od
}

/* ---- The witness, and the first property ---- */

inline lose_segment(id) {
    segment[id].exists;
    segment[id].exists = false;
    segment[id].is_delivered = false;
    segment[id].keys = 0;
    segment[id].tokens = 0
}

active proctype witness() {
    byte evictions;
    do
    :: atomic { promised & stale & ~KEYS_FOUND -> assert(false) }
    :: atomic {
            evictions < EVICTIONS ->
            if
            :: lose_segment(0)
            :: lose_segment(1)
            :: lose_segment(2)
            :: list != 0 -> list = 0; list_tokens = 0
            :: line -> line = false; board_tokens = 0
            fi;
            evictions++;
            promised = 0;
            unpolled = BIT(next_id) - 1
        }
    od
}
