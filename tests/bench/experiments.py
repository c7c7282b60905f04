"""What the benchmark measures."""

from dataclasses import dataclass, replace
from enum import Enum, IntEnum


class Proxy(Enum):
    NONE = "direct"
    TWEMPROXY = "twemproxy"
    MEMCACHED = "memcached's proxy"
    CHASHD = "chashd"


PEERS = (Proxy.TWEMPROXY, Proxy.MEMCACHED)


class Feature(Enum):
    PLAIN = "plain"
    CLIENT_TLS = "TLS from clients"
    BACKEND_TLS = "TLS to backends"
    COPIES = "`copies: 2`"
    WARMUP = "warm-up"
    COORDINATE = "`coordinate`"


class Read(IntEnum):
    """The same as `enum read_command` in traffic.h."""
    GET = 0
    GETS = 1
    MG = 2
    MG_QUIET = 3
    BINARY = 4


@dataclass(frozen=True)
class Load:
    """The settings of load.c, by its names."""
    clients: int
    idle_clients: int = 0
    rate: int = 0
    zipf: bool = False
    read: Read = Read.GET
    depth: int = 1
    keys_per_get: int = 1
    set_percent: int = 0
    miss_percent: int = 0
    value_bytes: int = 100


@dataclass(frozen=True)
class Setup:
    load: Load
    keys: int = 10_000
    backends: int = 4
    round_trip_us: int = 0  # added to every backend
    # With neighbours, `load` avoids the last backend, while they use all and wait `last_backend_us` for it.
    neighbours: Load | None = None
    last_backend_us: int = 0
    workers: int = 1
    cores: int = 1
    newest_backend: bool = False  # the newest memcached, in place of the system's
    feature: Feature | None = None  # with any, each backend is a process of its own

    def with_load(self, **changes: int) -> "Setup":
        return replace(self, load=replace(self.load, **changes))

    def suits(self, proxy: Proxy) -> bool:
        """twemproxy has no meta commands, and neither peer has the binary protocol."""
        lacks = {Proxy.TWEMPROXY: (Read.MG, Read.MG_QUIET, Read.BINARY), Proxy.MEMCACHED: (Read.BINARY,)}
        return self.load.read not in lacks.get(proxy, ())


@dataclass(frozen=True)
class Experiment:
    """Each round runs every setup through every proxy, in turn."""
    name: str
    title: str
    setups: tuple[Setup, ...]
    proxies: tuple[Proxy, ...] = (*PEERS, Proxy.CHASHD)
    is_brief: bool = False  # it gets a third of the rounds, as it is slow to set up, or only counts


MANY_CLIENTS = Setup(Load(clients=256, set_percent=10))
ONE_CLIENT = Setup(Load(clients=1), keys=1000)
PIPELINED = Setup(Load(clients=32, depth=32, set_percent=10))
PIPELINED_READS = Load(clients=32, depth=32)
MULTIGETS = Load(clients=16, keys_per_get=100)
LONG_GETS = Setup(Load(clients=4, keys_per_get=1000))
STEADY = Load(clients=64, rate=4000)
SHARED_FLEET = Setup(STEADY, neighbours=STEADY)

# One setup each.
MAIN_WORKLOADS = [
    Experiment("many-clients", "256 clients, one request each", (MANY_CLIENTS,)),
    Experiment("pipelined", "32 clients, 32 deep", (PIPELINED,)),
    Experiment("multiget", "gets of 100 keys", (Setup(MULTIGETS),)),
    Experiment("large-values", "values of 100 KB", (Setup(Load(clients=16, value_bytes=100_000), keys=200),)),
    Experiment("one-client", "one client", (ONE_CLIENT,)),
]
WORKLOADS = [
    *MAIN_WORKLOADS,
    Experiment("zipf", "32 deep, Zipf keys", (PIPELINED.with_load(zipf=True),)),
    Experiment("gets", "32 deep, with CAS tokens", (Setup(replace(PIPELINED_READS, read=Read.GETS)),)),
    Experiment("half-misses", "32 deep, half misses", (Setup(replace(PIPELINED_READS, miss_percent=50)),)),
    Experiment("writes", "32 deep, all writes", (PIPELINED.with_load(set_percent=100),)),
    Experiment("meta", "32 deep, meta gets", (Setup(replace(PIPELINED_READS, read=Read.MG)),)),
    Experiment("meta-quiet", "32 deep, quiet meta gets, half misses",
               (Setup(replace(PIPELINED_READS, read=Read.MG_QUIET, miss_percent=50)),)),
]

NEWEST_BACKEND = [
    Experiment(f"newest-{main.name}", main.title, (replace(main.setups[0], newest_backend=True),))
    for main in MAIN_WORKLOADS
]

HOT_KEYS = [
    Experiment("hot-one", "one key", (Setup(Load(clients=256), keys=1),), is_brief=True),
    Experiment("hot-zipf", "10,000 keys, Zipf", (Setup(Load(clients=256, zipf=True)),), is_brief=True),
    Experiment("hot-uniform", "10,000 keys, uniform", (Setup(Load(clients=256)),), is_brief=True),
]

# A setup for each feature, in the order of Feature.
FEATURES = [
    Experiment(f"features-{main.name}", main.title,
               tuple(replace(main.setups[0], feature=feature) for feature in Feature), (Proxy.CHASHD,))
    for main in MAIN_WORKLOADS
]

# Two setups each: before and after one thing grows.
IDLE_CLIENTS = Experiment("idle-clients", "256 clients, then 10,000 more that are idle",
                          (MANY_CLIENTS, MANY_CLIENTS.with_load(idle_clients=10_000)), is_brief=True)
SCALING = [
    Experiment("backends", "256 clients: 4 backends, then 100",
               (MANY_CLIENTS, replace(MANY_CLIENTS, backends=100))),
    IDLE_CLIENTS,
    Experiment("busy-clients", "256 busy clients, then 10,000",
               (MANY_CLIENTS, MANY_CLIENTS.with_load(clients=10_000)), is_brief=True),
    Experiment("long-multiget", "gets of 1,000 keys, then of 10,000",
               (LONG_GETS, LONG_GETS.with_load(keys_per_get=10_000))),
    Experiment("workers", "one worker, then two, on two cores",
               (replace(PIPELINED, cores=2), replace(PIPELINED, cores=2, workers=2)), (Proxy.CHASHD,)),
]


def in_both_protocols(name: str, title: str, load: Load) -> Experiment:
    return Experiment(name, title, (Setup(load), Setup(replace(load, read=Read.BINARY))), (Proxy.CHASHD,))


# Two setups each: text, then binary.
PROTOCOLS = [
    in_both_protocols("binary-pipelined", "32 clients, 32 gets deep", PIPELINED_READS),
    in_both_protocols("binary-multiget", "gets of 100 keys", MULTIGETS),
    in_both_protocols("binary-writes", "32 deep, all writes", replace(PIPELINED_READS, set_percent=100)),
]

# One setup each. The light load keeps a schedule, because clients that each wait for a reply fall into
# step with a proxy's batches, and so hide what gathering them costs.
LINKS = [
    Experiment("link-light", "8,000 requests a second",
               (Setup(Load(clients=64, rate=8000), round_trip_us=1000),), tuple(Proxy)),
    Experiment("link-heavy", "32 clients, 32 deep", (replace(PIPELINED, round_trip_us=1000),), tuple(Proxy)),
]

# memcached's proxy places keys in a way of its own, so the load could not avoid one of its backends.
SLOW_BACKEND = Experiment("slow-backend", "one backend of four answers after 20 ms",
                          (SHARED_FLEET, replace(SHARED_FLEET, last_backend_us=20_000)),
                          (Proxy.TWEMPROXY, Proxy.CHASHD))

GROUPS = {"workloads": WORKLOADS, "newest": NEWEST_BACKEND, "hot-keys": HOT_KEYS, "features": FEATURES,
          "protocols": PROTOCOLS, "scaling": SCALING, "links": [*LINKS, SLOW_BACKEND]}
