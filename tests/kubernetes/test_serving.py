"""The image runs the chart's pods, and finds real memcached through CoreDNS and the real controllers."""

import base64
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from harness import Client, wait_until
from harness.certificates import Authority
from kube.chart import MEMCACHED, PROXY, SIDECAR, deploy
from kube.kubelet import NO_POD

KEYS = {f"key{number}": b"value%d" % number for number in range(1000)}
SECONDS = 60
pytestmark = pytest.mark.watchdog(240)


def quick(chashd=None, memcached=None, pool=None, **top):
    """The chart's values, with shorter times."""
    return {"chashd": {"stopDelaySeconds": 3, "pool": {"discover": {"interval": "500ms"}, **(pool or {})},
                       **(chashd or {})},
            "memcached": {"stopDelaySeconds": 3, **(memcached or {})}, **top}


class Release:
    def __init__(self, lab, namespace, kubelet):
        self.lab, self.namespace, self.kubelet = lab, namespace, kubelet

    def install(self, values, **client_options):
        """Returns a client of each proxy. These start last, or a resize would add the later servers."""
        self.kubelet.held = f"^{PROXY}-(?!memcached)"
        self.notes = deploy(self.namespace, values)
        self.ready(MEMCACHED, 3)
        self.kubelet.held = NO_POD
        clients = self.clients(PROXY, 2, **client_options)
        wait_for_stats(clients, backends_up=3, health="ok")
        return clients

    def ready(self, service, count):
        def endpoints():
            found = self.namespace.endpoints(service)
            return len(found) == count and [found]

        return wait_until(endpoints, f"{count} ready pods of {service}", SECONDS)[0]

    def clients(self, service, count, **options):
        pods = self.ready(service, count)
        return [self.lab.client(pods[name], **options) for name in sorted(pods)]

    def proxies(self):
        return [self.kubelet.pods[name] for name in self.ready(PROXY, 2)]

    def scale(self, replicas):
        self.namespace.kubectl("scale", f"statefulset/{MEMCACHED}", f"--replicas={replicas}")


@pytest.fixture
def release(lab, namespace, kubelet):
    return Release(lab, namespace, kubelet)


def wait_for_stats(clients, **expected):
    for client in clients:
        wait_until(lambda: client.stats().items() >= expected.items(), expected, SECONDS)


def held_by(servers):
    return [set(server.get_many(KEYS)) for server in servers]


def assert_shared(clients):
    clients[0].set_many(KEYS)
    for client in clients:
        assert client.get_many(KEYS) == KEYS


@contextmanager
def meanwhile(step):
    """Calls `step` with 0, 1, 2 and so on until the block ends, and raises its error."""
    is_over = threading.Event()

    def repeat():
        for number in itertools.count():
            step(number)
            if is_over.wait(0.005):
                return number

    with ThreadPoolExecutor(1) as thread:
        steps = thread.submit(repeat)
        try:
            yield
        finally:
            is_over.set()
        assert steps.result() > 10


@pytest.mark.parametrize("values", [{}, {"chashd": {"kind": "DaemonSet"}}, {"ipFamily": "IPv6"}],
                         ids=["defaults", "daemonset", "ipv6"])
def test_the_chart_serves_keys(release, kubelet, values):
    kubelet.prefers_ipv6 = "ipFamily" in values
    clients = release.install(values)
    assert_shared(clients)
    servers = release.clients(MEMCACHED, 3)
    shares = held_by(servers)
    assert sum(map(len, shares)) == len(KEYS) and min(map(len, shares)) > 250
    assert servers[0].stats("settings").items() >= {"maxbytes": 1 << 30, "maxconns": 4096}.items()

    pod = release.proxies()[0]
    assert pod.passes("livenessProbe")
    [command] = [line.partition(" -- ")[2] for line in release.notes.splitlines() if " exec " in line]
    status = pod.execute({"command": command.replace("'", "").split()})
    assert status.wait() == 0
    assert f"{MEMCACHED}-2.{MEMCACHED}.{release.namespace.name}.svc.cluster.local:11211" in status.log()


def test_scaling_up_keeps_the_keys(release):
    clients = release.install(quick())
    assert_shared(clients)
    readers, keys = release.clients(PROXY, 2), list(KEYS)[:97]
    missed = set()

    def read(number):
        """One proxy can move the key for this read while the other's sweep does. It can then miss."""
        key = keys[number % len(keys)]
        value = readers[number % 2].get(key)
        assert value in (KEYS[key], None)
        if value is None:
            missed.add(key)

    with meanwhile(read):
        release.scale(5)
        servers = release.clients(MEMCACHED, 5)
        wait_for_stats(clients, resize_phase="moving", backends_up=5)
        wait_until(lambda: min(map(len, held_by(servers))) > 150, "the sweep to move the other keys", SECONDS)
        wait_for_stats(clients, sweep_running=0)
    for number in range(len(keys)):
        read(number)
    assert len(missed) <= 5
    for client in clients:
        found = client.get_many(KEYS)
        assert found.items() <= KEYS.items() and KEYS.keys() - found.keys() <= missed


@pytest.mark.parametrize("copies", [1, 2])
def test_scaling_down_fails_no_write(release, kubelet, copies):
    discover = {"interval": "500ms", "forget_after": "6s"}
    clients = release.install(quick(memcached={"stopDelaySeconds": 6},
                                    pool={"copies": copies, "discover": discover}))
    last = kubelet.pods[f"{MEMCACHED}-2"]
    assert_shared(clients)
    kept = set().union(*held_by(release.clients(MEMCACHED, 3)[:2]))
    assert (len(kept) == len(KEYS)) == (copies == 2)
    writers = release.clients(PROXY, 2)

    def write(number):
        assert writers[number % 2].set(f"other{number}", "value") == b"STORED"

    with meanwhile(write):
        release.scale(2)
        wait_for_stats(clients, backends_up=2)
        assert last.container.running, "the proxies leave it before it stops"
        wait_until(lambda: last.exit_status == 0, "the pod to stop", SECONDS)
        wait_for_stats(clients, resize_phase="moving")
    for client in clients:
        assert client.get_many(KEYS) == {key: KEYS[key] for key in kept}


def test_an_evicted_server_returns_at_a_new_address_with_no_resize(release, namespace, kubelet):
    def evict(number):
        name = f"{MEMCACHED}-{number}"
        return namespace.cluster.request("POST", namespace.path("pods", name) + "/eviction", {
            "apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}})[0]

    clients = release.install(quick())
    assert_shared(clients)
    before, shares = release.ready(MEMCACHED, 3), held_by(release.clients(MEMCACHED, 3))
    wait_until(lambda: evict(0) == 201, "the budget to allow one eviction")
    assert evict(1) == 429
    wait_for_stats(clients, backends_up=2)
    assert release.ready(MEMCACHED, 3)[f"{MEMCACHED}-0"] != before[f"{MEMCACHED}-0"]
    wait_for_stats(clients, backends_up=3, resize_phase="none")
    assert_shared(clients)
    assert held_by(release.clients(MEMCACHED, 3)) == shares


def test_a_roll_of_memcached_loses_no_key_that_has_two_copies(release, namespace):
    clients = release.install(quick(memcached={"minReadySeconds": 12}, pool={"copies": 2}))
    assert_shared(clients)
    old = set(release.ready(MEMCACHED, 3).values())
    deploy(namespace, quick(memcached={"minReadySeconds": 12, "threads": 2}, pool={"copies": 2}))
    wait_until(lambda: not old & set(release.ready(MEMCACHED, 3).values()), "three new pods", 2 * SECONDS)
    wait_for_stats(clients, backends_up=3, resize_phase="none")
    for client in clients:
        assert client.get_many(KEYS) == KEYS


def test_an_upgrade_of_the_file_reaches_the_running_pods(release, namespace):
    clients = release.install(quick())
    assert_shared(clients)
    pods = release.ready(PROXY, 2)
    deploy(namespace, quick(pool={"allow_flush": False}))
    wait_for_stats(clients, config_generation=2)
    for client in clients:
        assert client.command("flush_all") != b"OK"
        assert client.get_many(KEYS) == KEYS
    assert release.ready(PROXY, 2) == pods


def test_a_roll_of_the_proxies_refuses_no_client(release, namespace):
    assert_shared(release.install(quick()))
    old, views = release.proxies(), []

    def connect(number):
        """Like a node's, its view of the Service is a second behind."""
        views.append((time.monotonic(), list(namespace.endpoints(PROXY).values())))
        while views[0][0] < time.monotonic() - 1 and len(views) > 1:
            del views[0]
        addresses = views[0][1]
        with Client(addresses[number % len(addresses)]) as client:
            assert client.get("key1") == KEYS["key1"]

    with meanwhile(connect):
        deploy(namespace, quick({"settings": {"workers": 1}}))
        wait_until(lambda: [pod.exit_status for pod in old] == [0, 0], "the old pods to stop", SECONDS)
    wait_for_stats(release.clients(PROXY, 2), threads=1)


def test_a_proxy_waits_for_its_first_backend_and_then_stays_ready(release, namespace, kubelet):
    kubelet.held = "memcached"
    deploy(namespace, quick())
    wait_until(lambda: len(kubelet.pods) == 2, "the proxies")
    for pod in kubelet.pods.values():
        wait_until(lambda: pod.passes("livenessProbe"), "a live proxy")
        assert not pod.passes("startupProbe")
    assert not namespace.endpoints(PROXY)

    kubelet.held = "memcached-[12]"
    assert_shared(release.clients(PROXY, 2))
    kubelet.held = NO_POD
    clients = release.clients(PROXY, 2)
    wait_for_stats(clients, backends_up=3, resize_phase="moving", sweep_running=0)
    assert clients[1].get_many(KEYS) == KEYS

    kubelet.held = "memcached"
    namespace.kubectl("delete", "pods", "--selector=app.kubernetes.io/component=memcached")
    wait_for_stats(clients, backends_up=0)
    for pod, client in zip(release.proxies(), clients):
        assert pod.passes("livenessProbe") and pod.passes("readinessProbe")
        assert client.get("key1") is None


def test_tls_on_both_sides_and_a_renewed_certificate(lab, release, namespace):
    def store(name, authority, names):
        cert, key = authority.issue(names)
        files = {"tls.crt": cert, "tls.key": key, "ca.crt": authority.cert}
        namespace.apply(json.dumps({
            "apiVersion": "v1", "kind": "Secret", "type": "kubernetes.io/tls", "metadata": {"name": name},
            "data": {name: base64.b64encode(path.read_bytes()).decode() for name, path in files.items()}}))

    def is_accepted(address, **options):
        try:
            with Client(address, **options) as client:
                return client.get("key1") == KEYS["key1"]
        except OSError:
            return False

    authority = Authority(lab)
    tls = authority.client_context(authority.issue())
    store("front", authority, "DNS:localhost")
    store("back", Authority(lab), f"DNS:*.{MEMCACHED}.{namespace.name}.svc.cluster.local")
    assert_shared(release.install(quick({"tls": {"secretName": "front", "verifyClients": True}},
                                        {"tls": {"secretName": "back"}}), tls=tls))
    addresses = release.ready(PROXY, 2).values()
    assert not any(is_accepted(address, tls=authority.client_context()) for address in addresses)

    store("front", authority, "DNS:renewed.test")
    for address in addresses:
        wait_until(lambda: is_accepted(address, tls=tls, server_name="renewed.test"), "the new certificate")


@pytest.mark.parametrize("pool", [
    {"discover": {"dns": f"{MEMCACHED}:11211"}},
    {"backends": [f"{MEMCACHED}-{number}.{MEMCACHED}" for number in range(3)]},
], ids=["discovered", "listed"])
def test_a_release_can_use_servers_that_exist(release, namespace, pool):
    deploy(namespace, {"chashd": {"replicas": 0}})
    servers = release.clients(MEMCACHED, 3)
    deploy(namespace, {"memcached": {"enabled": False}, "chashd": {"pool": pool}}, release="other")
    clients = release.clients("other-chashd", 2)
    wait_for_stats(clients, backends_up=3)
    assert_shared(clients)
    assert min(map(len, held_by(servers))) > 200


def test_the_sidecar_starts_alone_then_serves_and_follows_its_file(lab, release, namespace, kubelet):
    kubelet.held = "memcached"
    namespace.apply(SIDECAR.read_text())
    wait_until(lambda: [pod.is_ready for pod in kubelet.pods.values()] == [True, True], "the sidecars")
    assert all(pod.passes("livenessProbe") for pod in kubelet.pods.values())
    clients = [pod.network.call(lambda: lab.client("127.0.0.1:22122")) for pod in kubelet.pods.values()]
    assert clients[0].get("key1") is None

    kubelet.held = NO_POD
    wait_for_stats(clients, backends_up=3)
    assert_shared(clients)
    namespace.apply(SIDECAR.read_text().replace("sweep: true", "sweep: true\n        allow_flush: false"))
    for client in clients:
        wait_until(lambda: client.stats()["config_generation"] > 1, "a reload")
        assert client.command("flush_all") != b"OK"
