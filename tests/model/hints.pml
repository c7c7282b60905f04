/*
 * One key in a pool with failover. Each faulty proxy loses and regains the owner by itself, and can die and
 * start again. Hints during a resize are in phases.pml.
 *
 * Every switch here breaks the design. The file `run` says how.
 */
#define OWNERS BIT(OWNER)
#include "key.pml"

mtype = { WRITE };

#define IS_HELD ((waiting[OWNER].waiters | claimed.waiters) & BIT(me))

/* At a start, and before the owner is marked up: it stays down until the hints now waiting are delivered. */
inline read_boards() {
#ifndef NO_HOLD
    waiting[OWNER].waiters = waiting[OWNER].waiters | (waiting[OWNER].flags != 0 -> BIT(me) : 0);
    claimed.waiters = claimed.waiters | (claimed.flags != 0 && target == OWNER -> BIT(me) : 0);
#endif
    is_returning = true;
    has_waited = history == WATCHED_ANSWERED
}

inline write() {
    if
    :: is_cut_off -> write_to_stand_in(OWNER)
    :: else -> SEND(OWNER, run_write(OWNER))
    fi;
#ifdef HINT_BEFORE_WRITE
    missed = (is_cut_off -> missed & ~BIT(OWNER) : missed);
#endif
    if
    :: HAS_HINTS_TO_STORE -> step = END
    :: else -> answer()
    fi
}

inline when_idle() {
    if
    :: MAY_FAIL && !is_cut_off -> faults++; is_cut_off = true
    :: is_cut_off && !is_returning -> read_boards()
    :: is_returning && !IS_HELD -> is_returning = false; mark_owner_up()
    :: is_cut_off -> is_bound = BINDS_ME; read(STAND_IN)
    :: !is_cut_off -> is_bound = BINDS_ME || has_waited; read(OWNER)
    :: begin_write();
#ifdef HINT_BEFORE_WRITE
        missed = (is_cut_off -> BIT(OWNER) : 0);
        leave_hints(OWNER);
        step = WRITE
#else
        write()
#endif
    fi
}

active [PROXIES] proctype proxy() {
    PROXY_VARIABLES;
    bool is_returning; /* it has read the boards, and has yet to mark the owner up */
    bool has_waited;   /* ghost: it started, or saw the owner down, after the watched write was answered */
    do
    :: atomic {
            OLD_MAY_BE_READ ->
            if
            :: step == IDLE -> when_idle()
            :: step == WRITE -> write()
            :: step == END -> leave_hints(OWNER); answer()
            :: MAY_DIE -> restart(); is_cut_off = true; read_boards()
            fi
        }
    od
}
