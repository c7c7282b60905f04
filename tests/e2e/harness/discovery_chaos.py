"""Runs Workloads through several proxies with `discover`, while a seeded schedule changes what DNS lists.

A round tells one story, such as "a pod is added, and then another", and lasts until the proxies are at rest.
Their clocks stand still, and the schedule moves them from one end of a phase to the next.

It keeps within the premises of docs/discovery.md: a pod that may have been forgotten returns empty; no answer
is stale for `forget_after`, or without `coordinate` for a resize's wait; a round takes at most two pods away,
so that each hint keeps a witness; no proxy is killed in the middle of a move; and without `sweep`, no keys
are given back.
"""

import itertools
import math
import re
from collections import Counter

from .chaos import COLD_KEYS, Load
from .client import Client, stat_value
from .records import board_key, target_id
from .shared_chaos import CLIENTS_EACH, WORKLOAD, Host, SharedChaos
from .shared_history import SharedHistory
from .sweep import CLAIM_KEY

UNDER_WAY = ["waiting", "moving", "closing"]
CLOSING_SECONDS = 60
FIELDS = re.compile(r"STAT ((?:resize|discovery|hints|sweep)_\w+|\S+:(?:state|share|journal_keys)) (\S+)")
STEPS_MAX = 60  # from the last change to rest. A resize takes at most nine

# Each step names a method and a pod: "old" ones are members when the round begins, and "new" ones are not.
STORIES = {
    "grow": ["add new"],
    "grow twice": ["add new", "add new2"],
    "die": ["kill old"],
    "restart": ["kill old", "add old"],
    "move": ["move old"],
    "leave": ["unlist old"],
    "blink": ["unlist old", "add old"],
    "flip back": ["add new", "unlist new"],
    "flip twice": ["add new", "unlist new", "add new"],
    "replace": ["unlist old", "add new"],
    "grow and die": ["add new", "kill old"],
    "blink while growing": ["add new", "unlist old", "add old"],
    "restart while growing": ["add new", "kill old", "add old"],
    "move while growing": ["add new", "move old", "add new2"],
}
ONE_WAY_STORIES = ["grow", "grow twice", "die", "move"]  # no backend gets keys back in these
MOMENTS = ["at once", "race", "race", "moving", "closing", "rest"]  # of a story's later steps


class DiscoveringHost(Host):
    def __init__(self, name, proxy, answer):
        super().__init__(name, proxy)
        self.answer = answer  # {pod: address}, as the proxy last had it
        self.stale_since = None
        self._asked = self._client = None

    @property
    def has_dns(self):
        return self.proxy.dns.running

    def stats(self, group=""):
        """Just the fields that the schedule uses, on one connection, since it asks some thousand times."""
        if self._asked is not self.proxy.process:
            self._asked, self._client = self.proxy.process, self.proxy.client()
        self._client.send(f"stats {group}".strip() + "\r\n")
        fields = FIELDS.findall(self._client.read_until(b"END\r\n").decode())
        return {name: stat_value(value) for name, value in fields}

    def members(self):
        stats, cluster = self.stats("backends"), self.proxy.cluster
        return [pod for pod in range(len(cluster.pods)) if stats.get(f"{cluster.name(pod)}:share")]


class DiscoveryChaos(SharedChaos):
    """Has the clients of a SharedChaos, and a schedule of its own. `cluster` has started its proxies.

    With an `interval` of whole seconds, a resize waits for long enough that clocks can be `skew` apart.
    Reloads then prompt the lookups.
    """

    PIPELINES_IN_A_STEP = [1, 3, 8]

    def __init__(self, cluster, seed, skew=0, think_seconds=0):
        settings = cluster.settings
        history = SharedHistory("failover" in settings, "copies" in settings)
        Load.__init__(self, history, CLIENTS_EACH * len(cluster.proxies), seed, think_seconds)
        self.cluster, self.proxies, self.skew = cluster, cluster.proxies, skew
        self.coordinates, self.sweeps = settings.get("coordinate", False), settings.get("sweep", False)
        self.totals = Counter()
        self.listed = set(cluster.listed)
        self.hosts = [DiscoveringHost(f"proxy {i}", proxy, self._truth())
                      for i, proxy in enumerate(self.proxies)]
        self._pods = range(len(cluster.pods))
        self._now = 0
        self._forget_after = int(cluster.discover["forget_after"].removesuffix("s"))
        self._warmup = CLOSING_SECONDS if settings["warmup"] == "off" else int(settings["warmup"][:-1])
        wait = 6 * int(cluster.discover["interval"].removesuffix("s")) if skew else 1
        self._lateness_max = self._forget_after - CLOSING_SECONDS if self.coordinates else wait - 1
        self._unlisted_at = {}
        self._stable = set(self.listed)  # members that this round leaves alone
        self._visits, self._cold_keys = 0, []
        self._stories = self._deck(STORIES if self.sweeps else ONE_WAY_STORIES)
        self._moments = self._deck(MOMENTS)
        self._deaths = self._deck(["kill", "stop", "kill", "stop", "start without DNS"])
        self._troubles = self._deck(["none", "DNS outage", "flush"] if self.coordinates else ["none"])
        self._restarts_due, self._flush_is_due = set(), False
        self._preferences = self._find_preferences()
        self._use_pods(self.listed)
        for host, ahead in zip(self.hosts, self.random.sample([0, skew // 2, skew], 3)):
            host.proxy.clock.advance(ahead)
            host.view = history.start(host.name, self._pods)

    # Rounds

    def round(self, story=None, moment=None, trouble=None):
        """The seed picks whatever is not given."""
        stories = itertools.chain([story] if story else [], self._stories)
        steps = next(filter(None, map(self._cast, stories)))
        trouble = trouble or next(self._troubles)
        self._flush_is_due = trouble == "flush"
        if trouble == "DNS outage":
            self._cut_dns(self.random.choice(self.hosts))
        self._change(*steps[0])
        for step in steps[1:]:
            self._change_at(moment or next(self._moments), step)
            if self.random.random() < 0.2:
                self._restore_dns()
        self._run_until("rest")
        self._check_agreement()
        if self._restore_dns():
            self._run_until("rest")
            self._check_agreement()
        self._end_round()

    def _cast(self, story):
        """Returns the story's steps with their pods, or None if the cluster is too small or too large."""
        steps = [step.split() for step in STORIES[story]]
        roles = sorted({role for _, role in steps})
        old, new = sorted(self.listed), [pod for pod in self._pods if pod not in self.listed]
        self.random.shuffle(old)
        self.random.shuffle(new)
        if len(old) - ("old" in roles) < 3 or len(new) < len(set(roles) - {"old"}):
            return None
        pods = {role: (old if role == "old" else new).pop() for role in roles}
        self._note("round", f"{story}: {pods}, from {sorted(self.listed)}")
        self._stable = self.listed - set(pods.values())
        self._use_pods(self.listed | set(pods.values()))
        return [(action, pods[role]) for action, role in steps]

    def _end_round(self):
        self._cold_keys = list(COLD_KEYS)
        self._settle()
        self._stable = set(self.listed)
        self._use_pods(self.listed)
        if not self.coordinates:
            self._restart(self.random.choice(self.hosts), self.random.choice(["kill", "stop"]))
        if not self.sweeps:
            with self._pause():
                assert set(self._tell_pods(lambda client: client.command("flush_all"))) == {b"OK"}
        self._visit(self.hosts[0], lambda workload: workload.change(COLD_KEYS))

    def _check_agreement(self):
        for host in self.hosts:
            self._wait(lambda: set(host.members()) == self.listed and host not in self._seconds_left(),
                       f"{host.name} to be at rest with {sorted(self.listed)}")

    # Pods

    def _change(self, action, pod):
        """Some proxies see it now, one after another. The rest are late."""
        self._act(action, pod)
        hosts = self.random.sample(self._stale(), len(self._stale()))
        for host in hosts[:self.random.choice([1, 2, 3, 3])]:
            self._show(host)
            self._work_a_while(self.random.choice(self.hosts))
        self._settle()

    def _change_at(self, moment, step):
        if moment not in ("at once", "race"):
            self._run_until(moment)
        elif moment == "race" and "waiting" in self._phases():
            self._jump(min(self._seconds_left().values()) - 1)
        if moment == "race" and "waiting" in self._phases():  # a late answer may have cancelled the resize
            self._race(step)
        else:
            self._change(*step)

    def _race(self, step):
        """One proxy gets to the resize's time just as another hears of a change."""
        left = self._seconds_left()
        first = min(left, key=left.get)
        self._act(*step)
        self._note("race", f"of {first.name}")
        other = self.random.choice([host for host in self._stale() if host is not first])
        if self.random.random() < 0.5:
            self._show(other)
            self._tick([first])
        else:
            self._tick([first], waits=not self.coordinates)
            self._show(other)
        self._work_a_while(*self.random.sample([first, other], 2))
        self._tick([host for host in self.hosts if host is not first])
        self._now += 1
        self._settle()

    def _act(self, action, pod):
        self._note(action, f"of pod {pod}")
        for host in self.hosts:
            host.stale_since = self._now if host.stale_since is None else host.stale_since
        with self.history.fault_begins([host.view for host in self.hosts], pod):
            getattr(self, f"_{action}")(pod)

    def _add(self, pod):
        server, absence = self.cluster.pods[pod], self._now - self._unlisted_at.pop(pod, self._now)
        if not server.running and self.random.random() < 0.5:
            self._move(pod)
        elif not server.running or absence >= self._forget_after - CLOSING_SECONDS:
            server.restart()
        self.listed.add(pod)

    def _unlist(self, pod):
        self.listed.remove(pod)
        self._unlisted_at[pod] = self._now
        self.outages += 1

    def _kill(self, pod):
        self.cluster.pods[pod].kill()
        self._unlist(pod)

    def _move(self, pod):
        """It restarts at an address that it has not had for a long time."""
        server = self.cluster.pods[pod]
        server.kill()
        self.totals["new addresses"] += 1
        server.address = f"127.0.0.{2 + self.totals['new addresses'] % 250}:{self.cluster.port(pod)}"
        server.start()

    def _tell_pods(self, action):
        def tell(server):
            with Client(server.address) as client:
                return action(client)

        return [tell(server) for server in self.cluster.pods if server.running]

    # DNS

    def _truth(self):
        return {pod: self.cluster.pods[pod].address for pod in sorted(self.listed)}

    def _stale(self):
        return [host for host in self.hosts if host.stale_since is not None and host.has_dns]

    def _show(self, host):
        self.history.note(f"{host.name} sees {sorted(self.listed)}")
        dns = host.proxy.dns
        dns.log_path.write_text("")  # it logs every query
        dns.serve(self.cluster.records(sorted(self.listed)))
        if not dns.running:
            dns.start()
        host.answer, host.stale_since = self._truth(), None
        self._look_up([host])
        self.totals["answers side by side"] += any(other.answer != host.answer for other in self.hosts)

    def _look_up(self, hosts):
        """Returns once each has acted on an answer. Of lookups by its timer, one may have begun earlier."""
        def answers(host):
            stats = host.stats()
            return stats["discovery_lookups"] - stats["discovery_failures"]

        goals = {}
        for host in filter(lambda host: host.has_dns, hosts):
            if self.skew:
                before = answers(host)
                host.proxy.hang_up()
                goals[host] = before + 1
            else:
                goals[host] = answers(host) + 2
        self._wait(lambda: all(answers(host) >= goal for host, goal in goals.items()), "lookups")

    def _cut_dns(self, host):
        self._note("DNS outage", f"of {host.name}")
        host.proxy.dns.stop()

    def _restore_dns(self):
        hosts = [host for host in self.hosts if not host.has_dns]
        for host in hosts:
            self._show(host)
            self._work_a_while(host)
            self._settle()
        return bool(hosts)

    # Time

    def _run_until(self, phase):
        """Stops once a proxy is in that phase, or all are at rest."""
        for _ in range(STEPS_MAX):
            if phase in self._phases():
                return
            left = self._seconds_left()
            if left:
                self._cross(min(left.values()))
            elif self._stale():
                self._show(self.random.choice(self._stale()))
            elif any(set(host.members()) != self.listed for host in self.hosts if host.has_dns):
                self._make_trouble("absence")
                self._jump(self._forget_after)
            else:
                return
            self._settle()
        raise AssertionError(f"no end of resizes although DNS is still: {self._describe()}")

    def _cross(self, seconds):
        """Takes the first proxy over the end of its phase, and perhaps others."""
        phases = self._phases()
        self._make_trouble(min(phases, key=UNDER_WAY.index))
        if "closing" in phases or ("moving" in phases and self.random.random() < 0.5):
            self._let_sweeps_work()
        self._jump(seconds - 1)
        for host in [host for host in self._stale() if self._is_overdue(host, 1)]:
            self._show(host)
        left = self._seconds_left()
        first, *others = sorted(self.hosts, key=lambda host: (left.get(host, math.inf), self.random.random()))
        self._tick([first])
        self._work_a_while(first, others[-1])
        self._tick(others)
        self._now += 1
        if self.random.random() < 0.6:
            self._settle()
            self._jump(self.skew)

    def _is_overdue(self, host, seconds):
        return self._now + seconds - host.stale_since > self._lateness_max

    def _jump(self, seconds):
        """Moves every clock at once. A long jump stops short of the end of any proxy's phase."""
        if seconds <= 0:
            return
        late = [host for host in self._stale()
                if self._is_overdue(host, seconds) or self.random.random() < 0.3]
        for host in late:
            self._show(host)
            self._work_a_while(host)
        if late:
            self._settle()
        if seconds > self.skew:
            seconds = min([seconds, *(left - 1 for left in self._seconds_left().values())])
        self.history.note(f"{seconds} s pass")
        with self._pause():
            self.cluster.advance(seconds)
        self._now += seconds
        self._follow_clocks(self.hosts)

    def _tick(self, hosts, waits=True):
        self.history.note(f"1 s passes for {', '.join(host.name for host in hosts)}")
        for host in hosts:
            host.proxy.clock.advance(1)
        if waits:
            self._follow_clocks(hosts)
            stats = [host.stats() for host in self.hosts]
            self.totals["phases side by side"] += len({each["resize_phase"] for each in stats}) > 1

    def _follow_clocks(self, hosts):
        self._wait(lambda: all(self._seconds_left().values()), "the phases to follow the clocks")
        self._look_up(hosts)

    def _let_sweeps_work(self):
        """A phase is far longer than a sweep. One that waits for a backend goes on into later phases."""
        def is_over():
            return not any(host.stats()["sweep_running"] for host in self.hosts)

        if self.sweeps and all(self._usable(host) >= self._states(host).keys() for host in self.hosts):
            self._wait(is_over, "the sweeps to end")

    # Proxies

    def _make_trouble(self, phase):
        """Restarts come round to each phase in turn."""
        if not self.coordinates:
            return
        self._restarts_due = self._restarts_due or {*UNDER_WAY, "absence"}
        if phase in self._restarts_due or self.random.random() < 0.05:
            self._restarts_due.discard(phase)
            self.totals[f"restarts in {phase}"] += 1
            victim = self.random.choice([host for host in self.hosts if host.has_dns])
            self._restart(victim, next(self._deaths))
        if self._flush_is_due and (phase == "closing" or self.random.random() < 0.3):
            self._flush_is_due = False
            self._flush_all(self.random.choice(self.hosts))

    def _restart(self, host, death):
        self._note("restart", f"of {host.name}: {death}")
        if self.history.has_moves or self.history.has_copies:
            host.close()
        self._add_to_totals(host)
        host.is_dying = True
        host.is_open.clear()
        is_sweeping = host.stats()["sweep_running"]
        if death == "kill" and not is_sweeping:
            host.proxy.kill()
        else:
            host.proxy.stop()
        host.close()
        host.is_dying = False
        if is_sweeping:
            self._tell_pods(lambda client: client.delete(CLAIM_KEY))  # or its claims would last for 10 s
        self._work_a_while(self.random.choice(self._running()))
        if death == "start without DNS":
            host.proxy.dns.stop()
        host.view = self.history.start(host.name, self._pods)
        host.proxy.start()
        host.is_open.set()
        self._work_a_while(host)
        if not host.has_dns:
            self._show(host)
        self._look_up([host])
        self._settle()

    def _flush_all(self, host):
        """It counts as a delete of every key, unless memcached can spare some; see docs/faults.md."""
        self._note("flush", f"through {host.name}")
        with Client(self.cluster.pods[min(self._stable)].address) as client:
            version = tuple(map(int, client.command("version").split()[1].split(b".")))
        keys = WORKLOAD.all_keys + COLD_KEYS if version <= (1, 6, 18) else []
        with self._pause(), Client(host.proxy.address) as client, self.history.pipeline("flush", host.view):
            writes = [self.history.begin_write("flush", key, "delete by flush_all") for key in keys]
            outcome = "done" if client.command("flush_all") == b"OK" else "unknown"
            for write in writes:
                self.history.end_write(write, outcome)
        self._cold_keys = list(COLD_KEYS)
        self._settle()
        self._visit(host, lambda workload: workload.change(COLD_KEYS))

    # Settling

    def _settle(self):
        """Waits, with the clients paused, for what takes a few probes. Then each proxy is asked."""
        self.totals["schedules side by side"] += len(self._schedules()) > 1
        with self._pause():
            for condition in (self._is_in_step, self._has_backends_up, self._is_in_step, self._is_repaired):
                try:
                    self._wait(condition, condition.__name__)
                except AssertionError as error:
                    raise AssertionError(f"{error}: {self._describe()}") from None
            states = [self._states(host) for host in self.hosts]
            for host, each in zip(self.hosts, states):
                host.view.may_miss = set(self._pods) - (self._up(each) & self._usable(host))
            if not self._has_lasting_excuse(states):
                self.history.settle()
            self.history.note(f"settled at {self._describe()}")
            for host in self.random.sample(self.hosts, len(self.hosts)):
                self._read(host, list(dict.fromkeys(self._cold_keys)) + WORKLOAD.all_keys[:20])
            self._cold_keys = self._cold_keys[-50:]

    def _has_lasting_excuse(self, states):
        """Hints for a pod that no proxy reaches go on waiting, which matters only on a stand-in. Without
        `coordinate`, a write that misses a pod which others reach waits until its own proxy does.
        """
        down = {pod for each in states for pod in each.keys() - self._up(each)}
        up = set().union(*map(self._up, states))
        return bool(down - up and self.history.has_stand_ins if self.coordinates else down & up)

    def _is_in_step(self):
        if not self.coordinates:
            return True
        notices = set(map(self._notice, self._stable))
        return len(notices) == 1 and all(notices) and len(self._schedules()) == 1

    def _notice(self, pod):
        """Without the members that it began with, which a proxy that started after its end does not know."""
        lines = [line.split() for line in self._board(pod) if line.startswith("notice ")]
        return tuple((done, to, state) for _, _, done, _, to, state in lines)

    def _schedules(self):
        """For each proxy, when its resize is done; or its members, if it is done by some clock."""
        def schedule_of(host):
            stats = host.stats()
            after = {"waiting": self._warmup + CLOSING_SECONDS, "moving": CLOSING_SECONDS, "closing": 0}
            if stats["resize_phase"] in after:
                done = host.proxy.clock.now() + stats["resize_seconds_left"] + after[stats["resize_phase"]]
                if done > max(proxy.clock.now() for proxy in self.proxies):
                    return done
            return tuple(host.members())

        return set(map(schedule_of, self.hosts))

    def _has_backends_up(self):
        """Also waits for a proxy to notice a pod's death."""
        def is_right(host, pod, state):
            if pod in self._usable(host):
                return state == "up" or not host.has_dns
            return state != "up" or self.cluster.pods[pod].running and pod not in host.answer

        return all(is_right(host, *each) for host in self.hosts for each in self._states(host).items())

    def _is_repaired(self):
        """Whether no journal or hint waits for a pod that some proxy has up."""
        reached = set()
        for host in self.hosts:
            stats, up = host.stats("backends"), self._up(self._states(host))
            if host.stats()["hints_unstored"] or any(
                    stats.get(f"{self.cluster.name(pod)}:journal_keys") for pod in up):
                return False
            reached |= up
        lines = {f"hints {target_id(self.cluster.name(pod))}" for pod in reached}
        return not any(lines.intersection(self._board(pod)) for pod in self._stable)

    def _work_a_while(self, *writers):
        """Each writes some keys of the one before, and some new ones. Most are keys that can move."""
        moving, keys = [key for key in COLD_KEYS if key in self.history.moving_keys] or COLD_KEYS, []
        for writer in writers:
            keys = keys[:8] + self.random.sample(moving, 12) + self.random.sample(COLD_KEYS, 2)
            super()._work_a_while(writer, keys)

    # Placement

    def _find_preferences(self):
        """Returns {key: all pods, in the order in which the ring gives it to them}."""
        keys = WORKLOAD.text_keys + COLD_KEYS
        wins = {key: Counter() for key in keys}
        for pair in itertools.combinations(self._pods, 2):
            for key, pod in self.cluster.owners(keys, pair).items():
                wins[key][pod] += 1
        assert all(len(set(each.values())) == len(self._pods) - 1 for each in wins.values())
        return {key: sorted(self._pods, key=lambda pod: -wins[key][pod]) for key in keys}

    def _use_pods(self, pods):
        """Until the round ends, a proxy's members are the stable ones and any others of `pods`."""
        history, copies = self.history, self.cluster.settings.get("copies", 1)
        holders = dict.fromkeys(WORKLOAD.all_keys, set(pods))  # `chashd locate` cannot take a binary key
        for key, order in self._preferences.items():
            last = [pod for pod in order if pod in self._stable][copies - 1]
            holders[key] = pods.intersection(order[:order.index(last) + 1])
        history.holders = holders
        history.moving_keys = {key for key in holders if holders[key] - self._stable}
        history.has_moves = self.cluster.settings["warmup"] != "off" and pods != self._stable
        history.has_sweeps = self.sweeps and (history.has_moves or history.has_copies)

    # Questions

    def _seconds_left(self):
        stats = {host: host.stats() for host in self.hosts}
        return {host: each["resize_seconds_left"] for host, each in stats.items()
                if each["resize_phase"] in UNDER_WAY}

    def _phases(self):
        return {host.stats()["resize_phase"] for host in self.hosts}.intersection(UNDER_WAY)

    def _states(self, host):
        stats = host.stats("backends")
        return {pod: state for pod in self._pods if (state := stats.get(f"{self.cluster.name(pod)}:state"))}

    @staticmethod
    def _up(states):
        return {pod for pod, state in states.items() if state == "up"}

    def _usable(self, host):
        """The pods that run where its last answer said."""
        return {pod for pod, server in enumerate(self.cluster.pods)
                if server.running and server.address == host.answer.get(pod)}

    def _board(self, pod):
        with Client(self.cluster.pods[pod].address) as client:
            return (client.get(board_key("main")) or b"").decode().splitlines()

    def _describe(self):
        def describe(host):
            stats, states = host.stats(), self._states(host)
            return (f"{stats['resize_phase']} {stats['resize_seconds_left']} {host.members()} "
                    f"down {sorted(states.keys() - self._up(states))}")

        return f"{self._now} s: " + "; ".join(map(describe, self.hosts))
