/*
 * A scheduled resize moves one key from OWNER to NEW_OWNER, while each proxy follows its own clock.
 *
 *   NO_WARMUP   the pool has no warm-up
 *   OLD_FILE    proxy 0 keeps the old file for as long as it likes
 *   FAILOVER    a faulty proxy can see the new owner down, and use a stand-in
 *   APPENDS     clients append too
 *
 * Every other switch here breaks the design. The file `run` says how. A stand-in for the old owner is not
 * modelled.
 */
#define OWNERS (BIT(OWNER) | BIT(NEW_OWNER))
#include "key.pml"

/* ---- Phases ---- */

/* With the old file: before it acts on the notice, from a minute before `at`, and from `at` or "begun". */
#define UNAWARE 0
#define WARNED 1
#define EXCLUDED 2
/* With the new file. */
#define WAITING 3
#define MOVING 4
#define CLOSING 5
#define DONE 6

#ifdef OLD_FILE
byte phase[3] = { UNAWARE, WAITING, WAITING };
#else
byte phase[3] = WAITING;
#endif
#define SOMEONE_IS(p) (phase[0] == (p) || phase[1] == (p) || phase[PROXIES - 1] == (p))

/*
 * Clocks differ by under a minute. So a proxy with the old file is warned before any other moves, and closing
 * keeps those that are done apart from those that read the old owner. Neighbouring phases overlap, and since
 * a warm-up can be short, so do waiting and closing.
 */
#if defined(NO_NOTICE) || defined(NOTICE_ONLY_FROM_AT)
#define MAY_MOVE true
#else
#define MAY_MOVE (!SOMEONE_IS(UNAWARE))
#endif
#define NOBODY_WAITS (!SOMEONE_IS(UNAWARE) && !SOMEONE_IS(WARNED) && !SOMEONE_IS(WAITING))

inline advance() {
    if
#if defined(NOTICE_ONLY_FROM_AT)
    :: phase[me] == UNAWARE -> phase[me] = EXCLUDED
#elif !defined(NO_NOTICE)
    :: phase[me] == UNAWARE -> phase[me] = WARNED
#endif
    :: phase[me] == WARNED -> phase[me] = EXCLUDED
    :: phase[me] < WAITING -> /* a reload. Its own hints for the new owner count as journal entries there */
#ifdef RELOAD_FORGETS_HINTS
        journaled[NEW_OWNER] = journaled[NEW_OWNER] & ~BIT(me);
#endif
        phase[me] = (SOMEONE_IS(DONE) -> CLOSING : WAITING)
    :: phase[me] == WAITING && MAY_MOVE -> phase[me] = MOVING
#ifdef NO_CLOSING
    :: phase[me] == MOVING && NOBODY_WAITS -> phase[me] = DONE
#else
    :: phase[me] == MOVING -> phase[me] = CLOSING
    :: phase[me] == CLOSING && NOBODY_WAITS && !SOMEONE_IS(MOVING) -> phase[me] = DONE
#endif
    fi
}

/* A copy on a stand-in would have no hint to remove it. So a proxy that uses one acts as in closing. */
#if defined(NO_WARMUP)
#define MOVES false
#elif defined(MOVE_TO_STAND_IN)
#define MOVES (phase[me] == MOVING)
#else
#define MOVES (phase[me] == MOVING && !is_cut_off)
#endif

/* ---- The steps of a request. Each sends one command, and chooses the next ---- */

mtype = {
    WRITE_AT_OLD, DELETE_AT_NEW,                                     /* waiting */
    FETCH, ADD, FETCH_RIVAL, DELETE_IF_UNCHANGED, TAKE_BACK, SETTLE, /* moving, before RUN */
    DELETE_AT_OLD,                                                   /* closing, before RUN */
    RUN
};

#define DESTINATION (is_cut_off -> STAND_IN : NEW_OWNER)
#define HAS_TOKEN(backend) (item[backend].tokens & BIT(me))

inline take_token(backend) {
    item[backend].tokens = item[backend].tokens | (item[backend].value != NOTHING -> BIT(me) : 0)
}

inline put_copy() {
    put(DESTINATION, fetched[me]);
    item[DESTINATION].is_copy = fetched[me] == OLD;
    item[DESTINATION].author = (fetched[me] == OLD -> me : NOBODY)
}

/* For a move that may leave the key at the old owner. After a write, its value there is old. */
inline leave_at_source() {
    if
    :: verb != GET -> miss(OWNER)
    :: else
    fi
}

inline end_move() {
    item[OWNER].tokens = item[OWNER].tokens & ~BIT(me);
    item[DESTINATION].tokens = item[DESTINATION].tokens & ~BIT(me);
    fetched[me] = NOTHING;
    was_added = false;
    found_rival = false;
    step = RUN
}

inline fetch() {
    if
    :: !IS_JOURNALED(OWNER) -> fetched[me] = item[OWNER].value; take_token(OWNER)
    :: IS_JOURNALED(OWNER) -> leave_at_source()
    :: MAY_FAIL -> faults++; leave_at_source()
    fi;
    step = (fetched[me] == NOTHING -> RUN : ADD)
}

inline add_copy() {
    was_added = item[DESTINATION].value == NOTHING || IS_JOURNALED(DESTINATION);
    if
    :: was_added ->
        put_copy();
        item[DESTINATION].is_unchecked = item[DESTINATION].is_copy;
#ifdef TAKE_BACK_BY_CAS
        take_token(DESTINATION)
#endif
    :: else
    fi
}

inline add() {
    SEND(DESTINATION, add_copy());
    if
    :: HAS_MISSED(DESTINATION) -> leave_at_source(); end_move()
#ifdef SOURCE_REPLACES_DESTINATION
    :: !HAS_MISSED(DESTINATION) && !was_added -> step = FETCH_RIVAL
    :: else -> step = DELETE_IF_UNCHANGED
#else
    :: else -> fetched[me] = NOTHING; step = DELETE_IF_UNCHANGED
#endif
    fi
}

inline end_check() {
    item[DESTINATION].is_unchecked = item[DESTINATION].is_unchecked && item[DESTINATION].author != me
}

inline keep_copy() {
    if
    :: was_added -> end_check(); end_move()
    :: else -> step = SETTLE
    fi
}

inline drop_copy() {
    if
    :: was_added -> step = TAKE_BACK
    :: else -> end_move()
    fi
}

inline delete_if_unchanged() {
    if
    :: HAS_TOKEN(OWNER) -> put(OWNER, NOTHING); keep_copy()
    :: !HAS_TOKEN(OWNER) && item[OWNER].value == NOTHING -> drop_copy()
    :: !HAS_TOKEN(OWNER) && item[OWNER].value != NOTHING -> leave_at_source(); drop_copy()
    :: MAY_FAIL -> faults++; /* no reply. If the delete ran, that is like an eviction */
        miss(OWNER);
#ifdef KEEP_COPY_WITHOUT_REPLY
        keep_copy()
#else
        drop_copy()
#endif
    fi
}

/* Not by its CAS token: another client's append would keep the old value and change the token. */
inline take_back() {
#ifdef TAKE_BACK_BY_CAS
    if
    :: HAS_TOKEN(DESTINATION) -> put(DESTINATION, NOTHING)
    :: else -> end_check()
    fi;
#else
    SEND(DESTINATION, put(DESTINATION, NOTHING));
#endif
    end_move()
}

inline fetch_rival() {
    found_rival = item[DESTINATION].value != NOTHING;
    take_token(DESTINATION);
    step = DELETE_IF_UNCHANGED
}

/* Both owners had the key, and there is no telling which value is the newer. */
inline settle() {
#ifdef SOURCE_REPLACES_DESTINATION
    /* As after a plain reload: by the token of the item in the way, or outright if that had gone. */
    if
    :: HAS_TOKEN(DESTINATION) || !found_rival -> put_copy()
    :: else -> put(DESTINATION, NOTHING)
    fi;
#else
    SEND(DESTINATION, put(DESTINATION, NOTHING));
#endif
    end_move()
}

/* The client's own command. A read leaves a hint only if its move failed at the destination. */
inline run_at_destination() {
    if
    :: verb == GET ->
        read(DESTINATION);
#ifdef NO_HINT_FROM_READ
        missed = 0
#else
        missed = missed & BIT(DESTINATION)
#endif
    :: verb != GET && is_cut_off -> write_to_stand_in(NEW_OWNER)
    :: else -> SEND(NEW_OWNER, run_write(NEW_OWNER))
    fi;
    step = END
}

#ifdef DELETE_BEFORE_WRITE
#define FIRST_WHILE_WAITING DELETE_AT_NEW
#else
#define FIRST_WHILE_WAITING WRITE_AT_OLD
#endif

inline write_at_old() {
    SEND(OWNER, run_write(OWNER));
    if
    :: phase[me] == WARNED -> miss(NEW_OWNER)
    :: else
    fi;
    step = (phase[me] == WAITING && FIRST_WHILE_WAITING == WRITE_AT_OLD -> DELETE_AT_NEW : END)
}

inline delete_at_new() {
    SEND(NEW_OWNER, put(NEW_OWNER, NOTHING));
    step = (FIRST_WHILE_WAITING == WRITE_AT_OLD -> END : WRITE_AT_OLD)
}

/* A backend counts as missed even if a repair has cleared its journal during the request. */
inline store_hints() {
#ifdef HINT_BY_JOURNAL_ALONE
    missed = (IS_JOURNALED(OWNER) -> missed : missed & ~BIT(OWNER));
#endif
    leave_hints(NEW_OWNER)
}

/* Storing hints is a step of its own. A request that has none is answered at once. */
inline take_step() {
    if
    :: step == FETCH -> fetch()
    :: step == ADD -> add()
    :: step == FETCH_RIVAL -> fetch_rival()
    :: step == DELETE_IF_UNCHANGED -> delete_if_unchanged()
    :: step == TAKE_BACK -> take_back()
    :: step == SETTLE -> settle()
    :: step == DELETE_AT_OLD -> SEND(OWNER, put(OWNER, NOTHING)); step = RUN
    :: step == RUN -> run_at_destination()
    :: step == WRITE_AT_OLD -> write_at_old()
    :: step == DELETE_AT_NEW -> delete_at_new()
    :: step == END -> store_hints()
    :: step == IDLE
    fi;
    if
    :: step == END && !HAS_HINTS_TO_STORE -> end_check(); answer()
    :: else
    fi
}

/* ---- What each phase does with a request ---- */

inline route_read() {
    verb = GET;
    is_bound = BINDS_ME;
    if
    :: phase[me] == EXCLUDED -> forget_request()
    :: phase[me] <= WAITING && phase[me] != EXCLUDED -> read(OWNER); forget_request()
    :: else -> step = (MOVES -> FETCH : RUN)
    fi
}

inline route_write() {
    begin_write();
    if
    :: phase[me] < EXCLUDED -> step = WRITE_AT_OLD
    :: phase[me] == EXCLUDED -> miss(OWNER); miss(NEW_OWNER); step = END
    :: phase[me] == WAITING -> step = FIRST_WHILE_WAITING
    :: phase[me] == DONE -> step = RUN
    :: else -> step = (MOVES -> FETCH : DELETE_AT_OLD)
    fi
}

/* A request takes far less than a minute, so it keeps the phase in which it began. */
inline when_idle() {
    if
    :: route_read()
    :: route_write()
    :: advance()
#ifdef FAILOVER
    :: MAY_FAIL && !is_cut_off && phase[me] >= MOVING -> faults++; is_cut_off = true
    :: is_cut_off -> mark_owner_up()
#endif
    fi
}

active [PROXIES] proctype proxy() {
    PROXY_VARIABLES;
    bool was_added;   /* the move's add succeeded */
    bool found_rival; /* only for SOURCE_REPLACES_DESTINATION: it has a token for the item in the way */
    do
    :: atomic {
            OLD_MAY_BE_READ ->
            if
            :: step == IDLE -> when_idle()
            :: step != IDLE
            :: MAY_DIE -> end_move(); restart()
            fi;
            take_step()
        }
    od
}
