"""`watch`: reloads that nobody asks for. tests/unit/test_file_set.c has the finer points of timing."""

import itertools
import os
import re
import shutil
import signal
import ssl
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pytest

from harness import CHASHD, Chashd, Client, wait_until
from harness.allocations import Allocations
from harness.certificates import Authority
from harness.chashd import config_text, with_long_timeouts
from harness.faults import FAILING_CHASHD
from harness.proxies import Proxies
from harness.slow_file import SlowFile

WATCH = {"watch": True}
REFUSED = "the reload failed"
POLLS_TO_ACT = 6  # one to see a change, four to see it stay, and one that may have been under way


def watch_threads(proxy):
    """Returns {thread id: how often it has gone to sleep}, which it does after each poll."""
    found = {}
    for thread in Path(f"/proc/{proxy.pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):
            status = (thread / "status").read_text()
            if status.startswith("Name:\tchashd-watch"):
                found[thread.name] = int(re.search(r"\nvoluntary_ctxt_switches:\s+(\d+)", status)[1])
    return found


def wait_for_polls(proxy, count=POLLS_TO_ACT, meanwhile=lambda: None):
    """For showing that nothing happens."""
    first = {}

    def is_over():
        meanwhile()
        return any(now - first.setdefault(name, now) >= count for name, now in watch_threads(proxy).items())

    wait_until(is_over, f"{count} polls")


def reloads(proxy):
    """Returns how many were applied, and how many refused."""
    stats = proxy.stats()
    return stats["config_generation"] - 1, stats["config_reload_failures"]


def marked(config, mark):
    """A config that `wait_for_mark` can tell from others."""
    return {**config, "pools": {**config["pools"], "main": {**config["pools"]["main"], "sweep_rate": mark}}}


def text_of(config, mark):
    return config_text(with_long_timeouts(marked(config, mark)))


def wait_for_mark(proxy, mark):
    proxy.wait_for_stat("sweep_rate", mark, "settings")


def served_certificate(proxy):
    with Client(proxy.address, tls=proxy.tls) as client:
        return client.socket.getpeercert(binary_form=True)


def wait_for_certificate(proxy, path):
    wanted = ssl.PEM_cert_to_DER_cert(path.read_text())
    wait_until(lambda: served_certificate(proxy) == wanted, "the new certificate")


def start_secure(lab):
    """Returns the proxy, its config, its files and their authority."""
    authority = Authority(lab)
    identity = authority.issue()
    config = lab.config(lab.fleet(1), WATCH, tls=identity._asdict())
    return lab.chashd(config, tls=authority.client_context()), config, identity, authority


class Volume:
    """A ConfigMap or a Secret, written in the steps of the kubelet's AtomicWriter."""

    def __init__(self, lab, files):
        self.path = lab.path("volume")
        self.path.mkdir()
        self.write(files)

    def write(self, files):
        data = self.path / "..data"
        old = data.resolve() if data.exists() else None
        new = Path(tempfile.mkdtemp(prefix=time.strftime("..%Y_%m_%d_%H_%M_%S."), dir=self.path))
        for name, text in files.items():
            (new / name).write_text(text)
            if not (self.path / name).is_symlink():
                (self.path / name).symlink_to(f"..data/{name}")
        (self.path / "..data_tmp").symlink_to(new.name)
        (self.path / "..data_tmp").replace(data)
        if old:
            shutil.rmtree(old)


def test_a_configmap_and_a_secret_are_followed(lab):
    def secret_of(identity):
        return {"tls.crt": identity.cert.read_text(), "tls.key": identity.key.read_text()}

    authority, fleet = Authority(lab), lab.fleet(2)
    secret = Volume(lab, secret_of(authority.issue()))
    config = lab.config(fleet[:1], tls={"cert": secret.path / "tls.crt", "key": secret.path / "tls.key"})
    configmap = Volume(lab, {"chashd.yml": text_of(config, 1000)})
    proxy = lab.chashd(None, "--watch", "-c", configmap.path / "chashd.yml",
                       listen=config["pools"]["main"]["listen"], tls=authority.client_context())
    client = proxy.client()

    config["pools"]["main"]["backends"] = fleet[1:]
    configmap.write({"chashd.yml": text_of(config, 1001)})
    wait_for_mark(proxy, 1001)
    assert client.set("key", b"value") == b"STORED" and fleet[1].client().get("key") == b"value"
    assert proxy.log_lines(f"reloading, since {configmap.path}/chashd.yml has changed")

    renewed = authority.issue()
    secret.write(secret_of(renewed))
    wait_for_certificate(proxy, renewed.cert)
    assert proxy.log_lines(f"since {secret.path}/tls.crt and {secret.path}/tls.key have changed")

    configmap.write({"chashd.yml": text_of(config, 1001), "another key": "new"})
    (secret.path / "tls.key").touch()
    wait_for_polls(proxy)
    assert reloads(proxy) == (2, 0) and client.get("key") == b"value"


def delete_and_create(proxy, text):
    proxy.config_path.unlink()
    wait_for_polls(proxy, 1)
    proxy.config_path.write_text(text)


def keep_size_and_mtime(proxy, text):
    wait_for_polls(proxy)  # it now goes by `stat` alone
    before = proxy.config_path.stat()
    with open(proxy.config_path, "r+") as file:
        file.write(text)
    os.utime(proxy.config_path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert proxy.config_path.stat().st_size == before.st_size


def write_slowly(proxy, text):
    """The file is valid, and wrong, for longer than a reload would take to come."""
    with open(proxy.config_path, "w", buffering=1) as file:
        head, _, tail = text.partition("    sweep_rate")
        file.write(head)
        wait_for_polls(proxy, meanwhile=lambda: file.write("# more to come\n"))
        file.write("    sweep_rate" + tail)


@pytest.mark.parametrize("write", [delete_and_create, keep_size_and_mtime, write_slowly])
def test_each_way_to_write_the_file_gives_one_reload(lab, write):
    config = lab.config(lab.fleet(1), WATCH)
    proxy = lab.chashd(text_of(config, 1000))
    write(proxy, text_of(config, 1001))
    wait_for_mark(proxy, 1001)
    assert reloads(proxy) == (1, 0)


def test_a_daemon_follows_a_relative_path_through_a_chain_of_links(lab):
    config, pid_file = lab.config(lab.fleet(1)), lab.path("pid")
    first, second = (lab.config_file(text_of(config, mark)) for mark in (1000, 1001))
    os.utime(second, ns=(0, first.stat().st_mtime_ns))
    outer, inner, new = lab.path("outer"), lab.path("inner"), lab.path("new")
    outer.symlink_to(inner.name)
    inner.symlink_to(first.name)
    assert lab.run("-d", "-p", pid_file, "--watch", "-c", outer.name).returncode == 0
    try:
        client = lab.client(config["pools"]["main"]["listen"])
        new.symlink_to(second.name)
        new.replace(inner)
        wait_until(lambda: client.stats("settings")["sweep_rate"] == 1001, "the new file")
    finally:
        os.kill(int(pid_file.read_text()), signal.SIGTERM)
        wait_until(lambda: not pid_file.exists(), "the pid file to go")


def test_a_certificate_and_its_key_a_moment_apart_are_one_reload(lab):
    proxy, _, identity, authority = start_secure(lab)
    renewed = authority.issue()
    renewed.cert.replace(identity.cert)
    wait_for_polls(proxy, 1)
    renewed.key.replace(identity.key)
    wait_for_certificate(proxy, identity.cert)
    assert reloads(proxy) == (1, 0)


def test_a_missing_file_gets_one_warning_and_is_applied_when_it_is_back(lab):
    config = lab.config(lab.fleet(1), WATCH)
    proxy = lab.chashd(config)
    proxy.config_path.unlink()
    proxy.wait_for_log(f"watch: cannot read {proxy.config_path}: No such file")
    proxy.write_config(marked(config, 1001))
    wait_for_mark(proxy, 1001)
    assert reloads(proxy) == (1, 0) and len(proxy.log_lines("cannot read")) == 1


def test_a_broken_file_is_refused_once_and_applied_when_it_is_whole(lab):
    proxy, config, _, authority = start_secure(lab)
    proxy.write_config("pools: [")
    proxy.wait_for_log(REFUSED)
    wait_for_polls(proxy)
    assert reloads(proxy) == (0, 1) and len(proxy.log_lines(REFUSED)) == 1

    renewed, absent = authority.issue(), lab.path("absent.pem")
    config["pools"]["main"]["tls"] = {"cert": absent, "key": renewed.key}
    proxy.write_config(config)
    proxy.wait_for_log(REFUSED, 2)
    wait_for_polls(proxy)
    assert len(proxy.log_lines(str(absent))) == 1

    renewed.cert.replace(absent)
    wait_for_certificate(proxy, absent)
    assert reloads(proxy) == (1, 2)


def test_a_reload_turns_it_on_and_off_and_a_signal_is_not_followed_by_a_second_reload(lab):
    config = lab.config(lab.fleet(1))
    proxy = lab.chashd(config)
    assert proxy.stats("settings")["watch"] == "no" and not watch_threads(proxy)
    assert proxy.reload({**config, **WATCH}) and proxy.stats("settings")["watch"] == "yes"
    assert proxy.reload(marked({**config, **WATCH}, 1001))
    wait_for_polls(proxy)
    assert reloads(proxy) == (2, 0)

    proxy.write_config(config)
    proxy.wait_for_log("watch: off")
    wait_until(lambda: not watch_threads(proxy), "the thread to end")


def test_a_change_during_the_start_or_a_reload_is_not_lost(lab):
    config, slow = lab.config(lab.fleet(1), WATCH), SlowFile(lab)
    proxy = Chashd(lab, config, [], None, CHASHD, None, None, None)
    proxy.write_config(slow.added_to(config))
    proxy.spawn(proxy.command)
    try:
        with slow.being_read():
            proxy.write_config(marked(config, 1001))
        proxy.wait_for_log("is ready")
        wait_for_mark(proxy, 1001)

        proxy.write_config(slow.added_to(config))
        proxy.signal(signal.SIGHUP)
        with slow.being_read():
            proxy.write_config(marked(config, 1002))
        wait_for_mark(proxy, 1002)
        assert reloads(proxy) == (3, 0)
    finally:
        proxy.stop()


def test_a_reload_that_a_resize_refuses_is_tried_again_when_that_is_done(lab):
    proxies = Proxies(lab, 1, ["a", "b"], spares=["c", "d"], top=WATCH, warmup="10m")
    proxy, resize = proxies[0], proxies.plan(["a", "b", "c"])
    proxies.give(resize.file)
    proxies.enter(resize, "moving")
    proxy.write_config(proxy.config_for({"main": {**resize.final_file["main"], "backends": list("abcd")}}))
    proxy.wait_for_log(r"its resize has begun.* until \S+Z; watch will try again then$")
    proxies.enter(resize, "closing")
    wait_for_polls(proxy)
    assert proxy.stats()["backends"] == 3

    proxy.clock.set(resize.starts["done"])
    proxy.wait_for_stat("backends", 4)
    assert len(proxy.log_lines(REFUSED)) == len(proxy.log_lines("since the resize is done")) == 1


def make_huge(path):
    path.touch()
    os.truncate(path, 1 << 40)


@pytest.mark.parametrize("make, words", [(os.mkfifo, "not a regular file"), (make_huge, "larger than 8 MB")])
def test_an_unfit_file_is_never_read_and_holds_up_nothing(lab, make, words):
    config, unfit = lab.config(lab.fleet(1), WATCH), lab.path("ca.pem")
    make(unfit)
    proxy = lab.chashd(config)
    pool = {**config["pools"]["main"], "backend_tls": {"ca": unfit}}
    proxy.write_config({**config, "pools": {"main": pool}})
    proxy.wait_for_log(f"{REFUSED}.*cannot watch {unfit}: it is {words}")
    proxy.write_config(marked(config, 1001))
    wait_for_mark(proxy, 1001)


def test_a_configuration_from_a_pipe_is_served_and_not_watched(lab):
    config = lab.config(lab.fleet(1), WATCH)
    proxy = lab.chashd(None, "-c", 'exec "$0" -c /dev/stdin < <(cat "$1")', CHASHD, lab.config_file(config),
                       program="bash", listen=config["pools"]["main"]["listen"])
    proxy.wait_for_log("cannot watch /dev/stdin: it is not a regular file")
    assert reloads(proxy) == (0, 0)


def test_a_file_system_that_hangs_holds_up_no_client_no_signal_and_no_exit(lab):
    config, authority = lab.config(lab.fleet(1), WATCH), Authority(lab)
    hang = Path(f"{authority.cert}.hang")
    other = {"listen": lab.address(), "backends": [lab.address()], "backend_tls": {"ca": authority.cert}}
    proxy = lab.chashd({**config, "pools": {**config["pools"], "other": other}}, program=FAILING_CHASHD,
                       env={"CHASHD_HUNG_FILE": str(authority.cert)})
    hang.touch()
    wait_until(lambda: not hang.exists(), "a poll to hang")
    assert proxy.client().set("key", b"value") == b"STORED"
    assert proxy.reload(config)
    proxy.write_config(marked(config, 1001))
    wait_for_mark(proxy, 1001)
    proxy.stop()


def test_it_goes_on_whichever_allocation_of_a_reload_fails(lab):
    allocations = Allocations(lab)
    config = lab.config(lab.fleet(1), WATCH)
    proxy = lab.chashd(config, program=FAILING_CHASHD, env=allocations.env)
    for number in itertools.count(1):
        failures, threads = allocations.failures, set(watch_threads(proxy))
        with allocations.failing_only(number):
            proxy.hang_up()
        wait_until(lambda: set(watch_threads(proxy)) - threads, f"a new thread after allocation {number}")
        if allocations.failures == failures:
            break
    assert number > 10
    proxy.write_config(marked(config, 1001))
    wait_for_mark(proxy, 1001)


def test_the_flag_needs_a_file(lab):
    result = lab.run("--watch", "-l", lab.address(), lab.address())
    assert result.returncode == 1 and "--watch needs -c FILE" in result.stderr
