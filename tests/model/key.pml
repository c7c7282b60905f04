/*
 * What phases.pml and hints.pml share: one key on its backends, the journals, hints and their delivery, and
 * the guarantee. Each memcached command is one atomic step.
 *
 * A run follows two writes, which it picks freely: one that stores OLD, and the "watched" write, which begins
 * after that one was answered. All others store OTHER. A read that the watched write binds must not return
 * OLD. A write binds even if its answer is an error. Since values need no versions, proxies can take any
 * number of requests and the states are still finite.
 *
 * Left out, as the guarantee leaves them out: commands that run after they have timed out, hints that no
 * witness keeps, and leftovers from earlier resizes. Copies are not modelled.
 *
 * What is marked "ghost" serves only to state the guarantee. No proxy acts on it.
 */

/* Two or three. */
#ifndef PROXIES
#define PROXIES 2
#endif
/* How many of the proxies can be cut off, lose replies and die. */
#ifndef FAULTY
#define FAULTY 0
#endif
/* How many times that happens in all. */
#ifndef FAULTS
#define FAULTS 1
#endif

#define BIT(n) (1 << (n))
#define me (_pid - 2) /* the two processes of this file come first */
#define NOBODY 255

byte faults;
#define MAY_FAIL (me < FAULTY && faults < FAULTS)

/* Backends. In a resize, OWNER is the old owner. */
#define OWNER 0
#define NEW_OWNER 1
#define STAND_IN 2
#define BACKENDS 3

/* Values. To store NOTHING is to delete. */
#define NOTHING 0
#define OLD 1
#define OTHER 2

/* APPEND stands for each command that keeps what an item has and changes its CAS token, as incr does too. */
mtype = { GET, SET, APPEND };

typedef Item {
    byte value;
    byte tokens;          /* the proxies whose CAS token still fits */
    bool is_copy;         /* ghost, for OLD: a move put it here */
    byte author = NOBODY; /* ghost, for OLD on a stand-in or as a copy: the living proxy that put it here */
    bool is_unchecked     /* ghost, for OLD: that move has yet to confirm it, take it back or leave a hint */
};
Item item[BACKENDS];
byte fetched[3]; /* the value that each proxy is moving */

/* For each backend, the proxies that have the key in its journal. */
byte journaled[BACKENDS];
#define IS_JOURNALED(backend) (journaled[backend] & BIT(me))

/* The hints for one backend, taken together. records.pml checks how witnesses keep them. */
#define AT_TARGET 1   /* where to delete: at that backend, */
#define AT_OWNERS 2   /* at each of OWNERS, which the including model defines, */
#define AT_STAND_IN 4 /* and at the stand-in */
#define OF_WATCHED 8  /* ghost: left by the watched write */
#define OF_OLD 16     /* ghost: left by a request that put OLD on a stand-in, or could not take it back */
#define OF_SOURCE 32  /* ghost: left by the watched write for OWNER */
#define GHOST_FLAGS (OF_WATCHED | OF_OLD | OF_SOURCE)
typedef Hints {
    byte flags;
    byte waiters  /* the proxies that keep the backend down until then */
};
Hints waiting[BACKENDS];
Hints claimed; /* those being delivered */
byte target;   /* their backend */

#define IS_UNDELIVERED(flag) \
    ((waiting[OWNER].flags | waiting[NEW_OWNER].flags | waiting[STAND_IN].flags | claimed.flags) & (flag))

/* Ghosts: how far the two writes are. */
mtype = { NOT_BEGUN, STORING_OLD, OLD_ANSWERED, WATCHING, WATCHED_ANSWERED };
mtype history = NOT_BEGUN;
byte writer = NOBODY; /* the living proxy that is storing OLD, or took the watched write */

/* Proxies stop once OLD is gone for good. */
#define OLD_MAY_BE_READ \
    (history == NOT_BEGUN || history == STORING_OLD || \
     item[OWNER].value == OLD || item[NEW_OWNER].value == OLD || item[STAND_IN].value == OLD || \
     fetched[0] == OLD || fetched[1] == OLD || fetched[2] == OLD)

/* A proxy's next step. A model adds those between these two. At END, the request's hints are stored. */
mtype = { IDLE, END };

/* A proxy's variables. All but the first two are about its current request. */
#define PROXY_VARIABLES \
    bool is_cut_off;    /* it sees the key's owner down, and uses the stand-in */ \
    bool used_stand_in; /* it wrote the key there in this outage */ \
    mtype step = IDLE; \
    mtype verb; \
    byte value; \
    byte missed;        /* the backends that it skipped, or that gave no reply */ \
    bool is_bound       /* ghost: it is a read that must not return OLD */

/* ---- The guarantee ---- */

/* The watched write binds its own proxy at once, and the others when it has no undelivered hint. */
#define BINDS_ME (history == WATCHED_ANSWERED && (writer == me || !IS_UNDELIVERED(OF_WATCHED)))

/*
 * Another proxy's move can show an old value until it is taken back, or until the hint is delivered that the
 * move left, or that the write left for the move's source. If that proxy dies first, the copy stays.
 */
#define MOVE_EXCEPTION(it) \
    (it.is_copy && it.author != me && (it.is_unchecked || IS_UNDELIVERED(OF_OLD | OF_SOURCE)))

/* A stand-in can show an earlier write until its hint is delivered, unless the reader took both writes. */
#ifdef EXCEPT_ONLY_OWN_WRITES
#define STAND_IN_EXCEPTION(it) (IS_UNDELIVERED(OF_OLD) && it.author == me && writer != me)
#else
#define STAND_IN_EXCEPTION(it) (IS_UNDELIVERED(OF_OLD) && !(it.author == me && writer == me))
#endif

inline read(backend) {
    assert(!is_bound || IS_JOURNALED(backend) || item[backend].value != OLD ||
           MOVE_EXCEPTION(item[backend]) || (backend == STAND_IN && STAND_IN_EXCEPTION(item[backend])));
    is_bound = false
}

/* ---- Commands ---- */

inline put(backend, new_value) {
    item[backend].value = new_value;
    item[backend].tokens = 0;
    item[backend].author = (new_value == OLD && backend == STAND_IN -> me : NOBODY);
    item[backend].is_copy = false;
    item[backend].is_unchecked = false
}

inline journal(backend) {
    journaled[backend] = journaled[backend] | BIT(me)
}

inline miss(backend) {
    journal(backend);
    missed = missed | BIT(backend)
}
#define HAS_MISSED(backend) (missed & BIT(backend))

/* The command runs and is answered. Or there is no reply, whether it ran or not. */
#define SEND(backend, command) \
    if \
    :: command \
    :: MAY_FAIL -> faults++; command; miss(backend) \
    :: MAY_FAIL -> faults++; miss(backend) \
    fi

/* The client's write. If the key is journaled, it is deleted first. */
inline run_write(backend) {
    if
    :: verb == SET -> put(backend, value)
    :: verb == APPEND && IS_JOURNALED(backend) -> put(backend, NOTHING)
    :: else -> item[backend].tokens = 0
    fi
}

/* ---- Requests ---- */

inline begin_write() {
    if
    :: verb = SET; value = OTHER
    :: verb = SET; value = NOTHING
#ifdef APPENDS
    :: verb = APPEND
#endif
    :: history == NOT_BEGUN -> verb = SET; value = OLD; history = STORING_OLD; writer = me
    :: history == OLD_ANSWERED -> verb = SET; value = OTHER; history = WATCHING; writer = me
    :: history == OLD_ANSWERED -> verb = SET; value = NOTHING; history = WATCHING; writer = me
    fi
}
#define IS_STORING_OLD (writer == me && history == STORING_OLD)
#define IS_WATCHED (writer == me && history == WATCHING)
#define HAS_UNCHECKED_COPY(backend) (item[backend].author == me && item[backend].is_unchecked)

/*
 * Only the hints that the guarantee speaks of are kept. Any other just causes deletes, which an eviction
 * covers, and ends a journal entry, which a repair covers.
 */
#define HINTS_MATTER (IS_WATCHED || (IS_STORING_OLD && is_cut_off) || HAS_UNCHECKED_COPY(NEW_OWNER))
#define HAS_HINTS_TO_STORE (missed != 0 && HINTS_MATTER)

inline leave_hint(backend, names_stand_in) {
    if
    :: HAS_MISSED(backend) && HINTS_MATTER ->
        waiting[backend].flags = waiting[backend].flags | AT_TARGET | AT_OWNERS |
            (names_stand_in -> AT_STAND_IN : 0) |
            (IS_WATCHED -> OF_WATCHED | (backend == OWNER -> OF_SOURCE : 0) : 0) |
            ((names_stand_in && IS_STORING_OLD) || HAS_UNCHECKED_COPY(backend) -> OF_OLD : 0)
    :: else
    fi
}

/* Leaves a hint for each backend that the request missed. The stand-in serves for `owner`. */
inline leave_hints(owner) {
#ifndef NO_HINTS
    leave_hint(OWNER, (owner == OWNER && is_cut_off));
    leave_hint(NEW_OWNER, (owner == NEW_OWNER && is_cut_off));
    leave_hint(STAND_IN, false);
#endif
    missed = 0
}

inline forget_request() {
    step = IDLE;
    verb = 0;
    value = NOTHING;
    missed = 0;
    is_bound = false
}

inline answer() {
    if
    :: IS_STORING_OLD -> history = OLD_ANSWERED; writer = NOBODY
    :: IS_WATCHED -> history = WATCHED_ANSWERED
    :: else
    fi;
    forget_request()
}

/* ---- Outages and deaths ---- */

inline write_to_stand_in(owner) {
    miss(owner);
    used_stand_in = true;
    SEND(STAND_IN, run_write(STAND_IN))
}

/* What the proxy wrote to the stand-in grows old from now on. */
inline mark_owner_up() {
    is_cut_off = false;
    if
    :: used_stand_in -> journal(STAND_IN); used_stand_in = false
    :: else
    fi
}

inline forget_proxy(backend) {
    journaled[backend] = journaled[backend] & ~BIT(me);
    waiting[backend].waiters = waiting[backend].waiters & ~BIT(me);
    item[backend].tokens = item[backend].tokens & ~BIT(me);
    item[backend].author = (item[backend].author == me -> NOBODY : item[backend].author)
}

/* A write that is never answered binds nobody, so a death in either of the two would only end the run. */
#define MAY_DIE (!IS_STORING_OLD && !IS_WATCHED && MAY_FAIL)

/* The proxy dies. Another, which remembers nothing, takes its place. */
inline restart() {
    faults++;
    forget_proxy(OWNER);
    forget_proxy(NEW_OWNER);
    forget_proxy(STAND_IN);
    claimed.waiters = claimed.waiters & ~BIT(me);
    writer = (writer == me -> NOBODY : writer);
    is_cut_off = false;
    used_stand_in = false;
    forget_request()
}

/* ---- What goes on beside the requests ---- */

/* This also covers an entry that ends because its hint was delivered. */
inline repair(proxy, backend) {
    journaled[backend] & BIT(proxy);
    put(backend, NOTHING);
    journaled[backend] = journaled[backend] & ~BIT(proxy)
}

inline evict_or_repair(backend) {
    if
    :: item[backend].value != NOTHING -> put(backend, NOTHING)
    :: repair(0, backend)
    :: repair(1, backend)
    :: repair(2, backend)
    fi
}

active proctype background() {
    do
    :: atomic { evict_or_repair(OWNER) }
    :: atomic { evict_or_repair(NEW_OWNER) }
    :: atomic { evict_or_repair(STAND_IN) }
    od
}

/* Takes the hints that wait for a backend, and deletes the key there. Later hints wait for the next round. */
inline begin_delivery(backend) {
    claimed.flags == 0 && waiting[backend].flags != 0;
    target = backend;
    claimed.flags = waiting[backend].flags;
    claimed.waiters = waiting[backend].waiters;
    waiting[backend].flags = 0;
    waiting[backend].waiters = 0;
    put(backend, NOTHING);
#ifndef DELIVER_ONLY_AT_TARGET
    others = (claimed.flags & AT_OWNERS -> OWNERS & ~BIT(backend) : 0) |
             (claimed.flags & AT_STAND_IN -> BIT(STAND_IN) : 0)
#endif
}

/*
 * A holder that the deliverer cannot reach gets a hint for itself alone. With a full one, two deliverers that
 * each reach one holder would hint each other for ever. chashd also deletes at the other holders that it can
 * reach then, for the sake of copies; more deletes cannot make a value old.
 */
inline delete_or_forward(backend) {
    others & BIT(backend);
    others = others & ~BIT(backend);
    if
    :: put(backend, NOTHING)
    :: waiting[backend].flags = waiting[backend].flags | AT_TARGET | (claimed.flags & GHOST_FLAGS)
    fi
}

inline end_delivery() {
    claimed.flags = 0;
    claimed.waiters = 0;
    target = 0
}

/* Any proxy that reaches the target. One that dies halfway has only deleted, as an eviction does. */
active proctype deliverer() {
    byte others; /* the key's other holders, at which it has yet to delete */
    do
    :: atomic {
            if
            :: begin_delivery(OWNER)
            :: begin_delivery(NEW_OWNER)
            :: begin_delivery(STAND_IN)
            :: delete_or_forward(OWNER)
            :: delete_or_forward(NEW_OWNER)
            :: delete_or_forward(STAND_IN)
            fi;
            if
            :: others == 0 -> end_delivery()
            :: else
            fi
        }
    od
}
