"""What DNS lists for a pool with `discover`, as `ring`, `locate` and `plan` show it with --lookup."""

import json
import subprocess
import time

import pytest
import yaml

from harness import CHASHD, SLOWDOWN, Srv, in_parallel
from harness.dns import DNSMASQ
from harness.scripted_dns import (A, AAAA, AUTHORITATIVE, FORMERR, NXDOMAIN, REFUSED, SERVFAIL, TRUNCATED,
                                  ip_data, srv_data)

SERVICE = "_mc._tcp.cache.test"
SRV = {"srv": SERVICE}
DNS = {"dns": "cache.test:11212"}
KEYS = "".join(f"key:{i}\n" for i in range(500))


def search(*domains, ndots=1):
    """The environment that replaces the machine's own search domains."""
    return {"LOCALDOMAIN": " ".join(domains) or ".", "RES_OPTIONS": f"ndots:{ndots}"}


def pods(count, port=11211):
    return [Srv(f"mc-{i}.cache.test", port) for i in range(count)]


def names(records):
    return [f"{record.target}:{record.port}" for record in records]


def addresses(count):
    return [f"127.1.{i // 250}.{i % 250 + 1}" for i in range(count)]


def ring(lab, nameservers, discover, env=None, **settings):
    path = lab.config_file(lab.discovering(nameservers, discover, **settings))
    return lab.run("ring", "-c", path, "--json", "--lookup", env=env or search())


def members(result, warning=""):
    assert result.returncode == 0, result.stderr
    assert warning in result.stderr if warning else result.stderr == ""
    return [backend["name"] for backend in json.loads(result.stdout)["pools"][0]["backends"]]


def failure(result):
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


def locate(lab, config, *flags):
    result = lab.run("locate", "-c", lab.config_file(config), *flags, input=KEYS, env=search())
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_srv_records_give_targets_and_ports(lab):
    dns = lab.dns({SERVICE: [Srv("b.cache.test", 2, priority=9, weight=50), Srv("a.cache.test", 1)]})
    result = ring(lab, dns, SRV)
    assert members(result) == ["a.cache.test:1", "b.cache.test:2"]
    assert [backend["weight"] for backend in json.loads(result.stdout)["pools"][0]["backends"]] == [1, 1]
    assert dns.queries() == dns.queries(SERVICE, "SRV") > 0


@pytest.mark.parametrize("ips, expected", [
    (["127.0.0.10", "127.0.0.9", "::1"], ["127.0.0.9:11212", "127.0.0.10:11212", "[::1]:11212"]),
    (["127.0.0.2"], ["127.0.0.2:11212"]),
    (["::1"], ["[::1]:11212"]),
])
@pytest.mark.parametrize("name", ["cache.test", "cache.example"])
def test_every_address_of_a_name_is_a_member(lab, name, ips, expected):
    """Outside .test, dnsmasq refuses the query for the family that the name lacks."""
    assert members(ring(lab, lab.dns({name: ips}), {"dns": f"{name}:11212"})) == expected


def test_a_name_server_may_be_on_ipv6(lab):
    dns = lab.dns({SERVICE: pods(2)}, address=lab.address("ipv6"))
    assert members(ring(lab, dns, SRV)) == names(pods(2))


def test_a_lookup_shows_each_change(lab):
    dns = lab.dns({SERVICE: pods(1), "cache.test": ["127.0.0.2"]})
    dns.update({"cache.test": ["127.0.0.3"]})
    assert members(ring(lab, dns, DNS)) == ["127.0.0.3:11212"]
    dns.update({SERVICE: pods(2)})
    assert members(ring(lab, dns, SRV)) == names(pods(2))


def test_aliases_are_followed(lab):
    dns = lab.dns({"real.test": ["127.0.0.2"], "_mc._tcp.real.test": pods(2)},
                  "--cname=cache.test,real.test", f"--cname={SERVICE},_mc._tcp.real.test")
    assert members(ring(lab, dns, DNS)) == ["127.0.0.2:11212"]
    assert members(ring(lab, dns, SRV)) == names(pods(2))


@pytest.mark.parametrize("placement", ["ring", "ketama", "modulo", "slots", "groupcache", "go-zero"])
def test_keys_are_placed_as_in_a_file_whatever_the_order_of_the_answer(lab, placement):
    records = pods(11) + [Srv("other.cache.test", 11212)]
    expected = locate(lab, lab.config(names(records), placement=placement))
    assert len({line.split("\t")[1] for line in expected.splitlines()}) == len(records)
    for order in records, records[::-1], records[1::2] + records[::2]:
        config = lab.discovering(lab.dns({SERVICE: order}), SRV, placement=placement)
        assert locate(lab, config, "--lookup") == expected


def test_letter_case_and_a_final_dot_do_not_matter(lab):
    assert members(ring(lab, lab.dns({SERVICE: pods(2)}), {"srv": SERVICE.upper() + "."})) == names(pods(2))
    # dnsmasq sends its own targets in lower case.
    records = srv_data(1, b"MC", b"Test"), srv_data(1, b"mc", b"TEST")
    dns = lab.scripted_dns(lambda query: query.reply(*records))
    assert members(ring(lab, dns, SRV)) == ["mc.test:1"]


def test_150_records_come_over_tcp(lab):
    """They need over 2 kB, and a reply over UDP may have 1,232 bytes."""
    dns = lab.dns({SERVICE: pods(150), "cache.test": addresses(150)})
    assert members(ring(lab, dns, SRV)) == names(pods(150))
    assert members(ring(lab, dns, DNS)) == [f"{ip}:11212" for ip in addresses(150)]
    assert dns.queries(kind="SRV") >= 2


def test_an_answer_past_the_limit_is_refused(lab):
    dns = lab.dns({"cache.test": addresses(2000)})
    assert len(members(ring(lab, dns, DNS, points=1))) == 2000
    dns.serve({"cache.test": addresses(2001)})
    assert "cache.test: 2001 backends pass the limit of 2000" in failure(ring(lab, dns, DNS))


def test_the_files_own_backends_count_towards_the_limit(lab):
    config = lab.discovering(lab.dns({SERVICE: pods(3)}), SRV)
    config["pools"]["listed"] = {"listen": lab.address(), "placement": "modulo", "backends": "LIST"}
    text = json.dumps(config, default=lambda dns: dns.address)
    path = lab.config_file(text.replace('"LIST"', json.dumps(addresses(49998))))
    result = lab.run("ring", "-c", path, "--pool", "main", "--lookup", env=search())
    assert "3 backends and the file's 49998 pass the limit of 50000" in failure(result)


def test_an_answer_that_the_placement_cannot_take_is_refused(lab):
    assert "the limit is 50000000" in failure(ring(lab, lab.dns({SERVICE: pods(51)}), SRV, points=1000000))


@pytest.mark.parametrize("listen", ["127.0.0.2:11212", "0.0.0.0:11212"])
def test_the_pools_own_listener_is_refused(lab, listen):
    result = ring(lab, lab.dns({"cache.test": ["127.0.0.2"]}), DNS, listen=listen)
    assert "127.0.0.2:11212 is the pool's own listener" in failure(result)


@pytest.mark.parametrize("sweeping", ["main", "other"])
def test_a_server_that_another_pool_lists_is_refused_if_either_sweeps(lab, sweeping):
    config = lab.discovering(lab.dns({SERVICE: pods(2)}), SRV)
    config["pools"]["other"] = {"listen": lab.address(), "backends": ["MC-1.cache.test"]}
    assert members(lab.run("ring", "-c", lab.config_file(config), "-j", "--lookup", env=search()))
    config["pools"][sweeping]["sweep"] = True
    result = lab.run("ring", "-c", lab.config_file(config), "--lookup", env=search())
    assert 'pool "other" also uses mc-1.cache.test:11211' in failure(result)


def test_several_ports_of_one_host_get_a_warning(lab):
    result = ring(lab, lab.dns({SERVICE: pods(2) + pods(2, 9150)}), SRV)
    assert len(members(result, "mc-0.cache.test has several ports (9150 and 11211)")) == 4
    assert "exporter" in result.stderr


def test_a_name_with_no_usable_record_says_why(lab):
    dns = lab.dns({"host.test": ["127.0.0.2"], "_zero._tcp.test": pods(1, 0)}, "--srv-host=_none._tcp.test")
    assert failure(ring(lab, dns, SRV)) == f"chashd: pool main: SRV {SERVICE}: the name does not exist\n"
    assert "cache.test: the name does not exist" in failure(ring(lab, dns, DNS))
    assert "no such record" in failure(ring(lab, dns, {"srv": "host.test"}))
    assert "no such service" in failure(ring(lab, dns, {"srv": "_none._tcp.test"}))
    assert "has port 0" in failure(ring(lab, dns, {"srv": "_zero._tcp.test"}))
    assert "refused the query" in failure(ring(lab, dns, {"dns": "cache.example"}))


@pytest.mark.parametrize("label", [b"\x1b[2J\n%s\xff", b"/tmp/socket", b"[::1]", b"a:1", b"a b", b"a.b"])
def test_a_target_that_is_no_host_name_is_skipped(lab, label):
    dns = lab.scripted_dns(lambda query: query.reply(srv_data(1, label), srv_data(1, b"good")))
    result = ring(lab, dns, SRV)
    assert members(result, "skipped 1 of 2 records") == ["good:1"]
    assert result.stderr.isascii() and result.stderr[:-1].isprintable()


def test_search_domains_and_ndots_choose_the_name(lab):
    dns = lab.dns({"cache.test": ["127.0.0.1"], "cache.test.b.test": ["127.0.0.2"],
                   "cache.test.c.test": ["127.0.0.3", "::1"], "_mc._tcp.cache.b.test": pods(2)})
    domains = "unknown.example", "a.test", "b.test", "c.test"
    assert members(ring(lab, dns, DNS, search(*domains))) == ["127.0.0.1:11212"]
    # b.test has no AAAA record, and c.test's must not fill the gap.
    assert members(ring(lab, dns, DNS, search(*domains, ndots=5))) == ["127.0.0.2:11212"]
    assert members(ring(lab, dns, {"dns": "cache.test."}, search(*domains, ndots=5))) == ["127.0.0.1:11211"]
    assert members(ring(lab, dns, {"srv": "_mc._tcp.cache"}, search(*domains))) == names(pods(2))
    assert "does not exist" in failure(ring(lab, dns, {"dns": "absent"}, search(*domains)))


def test_a_dead_first_name_server_is_passed_over(lab):
    good, stopped, silent = lab.dns({"_mc._tcp.cache.c.test": pods(2)}), lab.dns(start=False), lab.dns()
    silent.pause()
    refusing = lab.scripted_dns(lambda query: query.reply(flags=REFUSED))
    failing = lab.scripted_dns(lambda query: query.reply(flags=SERVFAIL))
    result = ring(lab, [stopped, silent, refusing, failing, good], {"srv": "_mc._tcp.cache"},
                  search("a.test", "b.test", "c.test", ndots=5))
    assert members(result) == names(pods(2))
    assert len(refusing.queries) == 1, "the later names go straight to the server that answered"
    assert "cannot reach the name server" in failure(ring(lab, stopped, SRV))


def address_reply(query, flags=0):
    return query.reply(ip_data("127.0.0.2" if query.kind == A else "::1"), flags=flags)


def test_silence_fails_in_time_and_never_gives_other_members(lab):
    """The cases run at once, since each takes the whole time limit."""
    def all_but(is_lost):
        return lab.scripted_dns(lambda query: None if is_lost(query) else address_reply(query, AUTHORITATIVE))

    paused = lab.dns()
    paused.pause()
    servers = [[paused] * 8,
               all_but(lambda query: query.kind == A),
               all_but(lambda query: query.kind == AAAA),
               all_but(lambda query: query.name == "cache.a.test"),
               lab.scripted_dns(lambda query: b"\xff" * 5)]
    started = time.monotonic()
    results = in_parallel(*(lambda dns=dns: ring(lab, dns, {"dns": "cache"}, search("a.test", "b.test"))
                            for dns in servers))
    assert time.monotonic() - started < 4 + 4 * SLOWDOWN
    for result in results[:-1]:
        assert "cache: as cache.a.test: no name server answered in time" in failure(result)
    assert "cache: as cache.a.test: " in failure(results[-1])


def test_a_lost_query_is_sent_again(lab):
    dns = lab.scripted_dns(lambda query: query.reply(srv_data(1, b"a")) if len(dns.queries) > 1 else None)
    assert members(ring(lab, dns, SRV)) == ["a:1"]


@pytest.mark.parametrize("code, flags", [(SERVFAIL, AUTHORITATIVE), (REFUSED, 0)])
def test_a_failure_of_one_family_is_no_smaller_set(lab, code, flags):
    dns = lab.scripted_dns(
        lambda query: address_reply(query, flags) if query.kind == A else query.reply(flags=code))
    assert "only the A records came" in failure(ring(lab, dns, DNS))


@pytest.mark.parametrize("code, flags", [(SERVFAIL, AUTHORITATIVE), (REFUSED, 0)])
def test_a_failure_in_one_search_domain_does_not_lead_to_the_next(lab, code, flags):
    dns = lab.scripted_dns(
        lambda query: query.reply(flags=code) if ".a." in query.name else address_reply(query, flags))
    assert "as cache.a.test: " in failure(ring(lab, dns, {"dns": "cache"}, search("a.test", "b.test")))


def test_a_server_that_denies_the_name_for_a_missing_family_gives_the_other(lab):
    dns = lab.scripted_dns(
        lambda query: address_reply(query) if query.kind == A else query.reply(flags=NXDOMAIN))
    assert members(ring(lab, dns, DNS)) == ["127.0.0.2:11212"]


def test_a_server_without_edns_is_asked_plainly(lab):
    dns = lab.scripted_dns(
        lambda query: query.reply(flags=FORMERR) if query.has_edns else address_reply(query))
    assert members(ring(lab, dns, DNS)) == ["127.0.0.2:11212", "[::1]:11212"]


def test_an_answer_that_is_truncated_over_tcp_fails(lab):
    dns = lab.scripted_dns(lambda query: query.reply(srv_data(1, b"a"), flags=TRUNCATED))
    assert "truncated, even over TCP" in failure(ring(lab, dns, SRV))
    assert dns.queries[-1].is_tcp


@pytest.mark.parametrize("damage", [lambda reply: reply[:-4], lambda reply: reply[:-3] + b"\xc0\xff\x00"])
def test_a_damaged_answer_gives_none_of_its_records(lab, damage):
    dns = lab.scripted_dns(lambda query: damage(query.reply(srv_data(1, b"a"), srv_data(1, b"b"))))
    assert "malformed" in failure(ring(lab, dns, SRV))


def test_nothing_asks_dns_without_the_flag(lab):
    dns = lab.dns({SERVICE: pods(2)})
    config = lab.discovering(dns, SRV)
    path = lab.config_file(config)
    assert lab.run("-t", "-c", path).stdout.endswith("1 pool, backends from DNS (not looked up)\n")
    for command in ["ring", "-c", path], ["locate", "-c", path, "key"]:
        assert "pool main finds its backends in DNS; add --lookup" in failure(lab.run(*command))

    config["pools"]["listed"] = {"backends": ["127.0.0.1:1"]}
    config["pools"]["main"]["routes"] = {"listed:": "listed"}
    path = lab.config_file(config)
    assert "2 pools, 1 backend and more from DNS" in lab.run("-t", "-c", path).stdout
    assert members(lab.run("ring", "-c", path, "--json"), "add --lookup") == ["127.0.0.1:1"]
    assert "add --lookup" in failure(lab.run("ring", "-c", path, "--pool", "main"))
    assert lab.run("locate", "-c", path, "listed:key").stdout == "listed:key\t127.0.0.1:1\n"
    assert dns.queries() == 0


def test_plan_compares_a_list_with_what_dns_has(lab):
    dns = lab.dns({SERVICE: pods(3)})
    discovered = lab.config_file(lab.discovering(dns, SRV))
    two, three = (lab.config_file(lab.config(names(pods(count)))) for count in (2, 3))
    for files in (two, discovered), (discovered, two):
        assert "add --lookup" in failure(lab.run("plan", *files))
    assert dns.queries() == 0
    assert lab.run("plan", two, discovered, "--lookup").stdout == lab.run("plan", two, three).stdout != ""
    assert lab.run("plan", discovered, two, "--lookup").stdout == lab.run("plan", three, two).stdout != ""
    dns.stop()
    assert "cannot reach the name server" in failure(lab.run("plan", two, discovered, "--lookup"))


def test_plan_schedules_only_the_pools_that_list_their_backends(lab):
    def file_with(count):
        config = lab.discovering(lab.dns(start=False), SRV)
        config["pools"]["listed"] = {"listen": lab.address(), "backends": names(pods(count))}
        return lab.config_file(config)

    old, new = file_with(2), file_with(3)
    shown = lab.run("plan", old, new, "--json")
    assert [pool["name"] for pool in json.loads(shown.stdout)["pools"]] == ["listed"]
    assert "pool main finds its backends in DNS" in shown.stderr
    pools = yaml.safe_load(lab.run("plan", old, new, "--in", "10m").stdout)["pools"]
    assert "resize" in pools["listed"] and "resize" not in pools["main"]
    result = lab.run("plan", old, new, "--in", "10m", "--pool", "main")
    assert "discovery schedules its own" in failure(result)


def test_plan_schedules_the_way_from_discovery_to_a_list(lab):
    old = lab.config_file(lab.discovering(lab.dns({SERVICE: pods(3)}), SRV))
    new = lab.config_file(lab.config(names(pods(2))))
    assert "add --lookup" in failure(lab.run("plan", old, new, "--in", "10m"))
    result = lab.run("plan", old, new, "--in", "10m", "--lookup")
    assert yaml.safe_load(result.stdout)["pools"]["main"]["resize"]["from"] == {"backends": names(pods(3))}


# dnsmasq goes to the background once it listens, and ends with the script's process namespace.
WITH_OWN_RESOLV_CONF = """
set -e
mount --bind "$1" /etc/resolv.conf
ip link set lo up
"$2" --conf-file=/dev/null --pid-file= --user= --group= --listen-address=127.0.0.54 --bind-interfaces \
    --no-resolv --no-hosts --local=/test/ --host-record=cache.b.test,127.0.0.2 --log-facility=/dev/null
"$3" ring --json --lookup -c "$4"
"""


def test_without_nameservers_resolv_conf_applies(lab):
    unshare = ["unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c"]
    if subprocess.run([*unshare, "ip link set lo up"], capture_output=True).returncode:
        pytest.skip("needs private namespaces, and so root, and iproute2")
    resolv_conf = lab.path("resolv.conf")
    resolv_conf.write_text("nameserver 127.0.0.53\nnameserver 127.0.0.54\nsearch a.test b.test\n")
    path = lab.config_file(lab.discovering([], {"dns": "cache"}))
    result = lab.run(*unshare[1:], WITH_OWN_RESOLV_CONF, "sh", resolv_conf, DNSMASQ, CHASHD, path,
                     program=unshare[0])
    assert members(result) == ["127.0.0.2:11211"]
