"""chashd plan --in. PyYAML and json read its output, so chashd is not the only judge."""

import json
import re
import time
from datetime import datetime, timezone

import pytest
import yaml

A, B, C = (f"127.0.0.1:2000{i}" for i in (1, 2, 3))
TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ"
KEYS = "\n".join(f"user{{{i % 97}}}:{i}" for i in range(2000))
PAST = {"at": "2020-01-01T00:00:00Z", "from": {"points": 7}}


def pool(**settings):
    return {"pools": {"main": {"backends": [A, B], **settings}}}


def write(lab, content):
    path = lab.path("config.yml")
    if isinstance(content, dict):
        content = json.dumps(content)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def run(lab, old, new, *options, delay="10m"):
    return lab.run("plan", write(lab, old), write(lab, new), "--in", delay, *options, env={"TZ": "EST5"})


def schedule(lab, old, new, *options):
    result = run(lab, old, new, *options)
    assert result.returncode == 0, result.stderr
    return result


def refusal(lab, old, new, *options, **keywords):
    result = run(lab, old, new, *options, **keywords)
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


def text_of(lab, old, new):
    return re.sub(TIME, "AT", schedule(lab, old, new).stdout)


def seconds(text):
    return datetime.strptime(text, "%Y-%m-%dT%H:%M:%S%z").timestamp()


def spelled(moment):
    return datetime.fromtimestamp(moment, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


def owners(lab, config):
    result = lab.run("locate", "-c", write(lab, config), input=KEYS)
    assert result.returncode == 0, result.stderr
    return result.stdout


OLD = pool(backends=[A])

BLOCK_NEW = f"""\
# caf\u00e9 \U0001f600
pools:
  main:  # the only one
    backends:
      - {A}
      - {B}  # new
      # - {C}

# the end
workers: 1
"""
BLOCK_SCHEDULED = BLOCK_NEW.replace("\n\n", f"""
    resize:
      at: AT
      from:
        backends:
          - "{A}"

""")


def with_tabs(text):
    return re.sub(r"(?m)^(  )+", lambda indent: "\t" * (len(indent[0]) // 2), text)


@pytest.mark.parametrize("restyle", [
    str,
    with_tabs,
    lambda text: re.sub(r"(?m)^ +", r"\g<0>\g<0>", text),
    lambda text: re.sub(r"(?m)^ +", lambda indent: "\u00a0" * len(indent[0]), text),
    lambda text: text.replace("\n", "\r\n"),
    lambda text: text.replace("\n", "\r"),
    lambda text: "\ufeff" + text,
    lambda text: f"---\n{text}...\n",
    lambda text: text.partition("\n\n")[0],
    lambda text: text.replace("main:", "main: &main !!map").replace("pools", "POOLS"),
], ids="plain tabs wide no-break-spaces crlf cr bom markers no-last-line-end anchor".split())
def test_only_the_block_is_added_in_the_style_of_the_file(lab, restyle):
    assert text_of(lab, OLD, restyle(BLOCK_NEW)) == restyle(BLOCK_SCHEDULED)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32"])
def test_a_wide_encoding_comes_out_as_utf8(lab, encoding):
    assert text_of(lab, OLD, BLOCK_NEW.encode(encoding)).lstrip("\ufeff") == BLOCK_SCHEDULED


ON_ONE_LINE = f'resize: {{at: "AT", from: {{backends: ["{A}"]}}}}'
ON_LINES = f'resize:\n   at: AT\n   from:\n    backends:\n     - "{A}"'
FLOW_ON_LINES = f'resize: {{\n   at: "AT",\n   from: {{\n    backends: [\n     "{A}"\n    ]\n   }}\n  }}'
BACKENDS = f"backends: [{A}, {B}]"


@pytest.mark.parametrize("form, before, after", [
    ("pools: {main: {BACKENDS@}}", "", ", " + ON_ONE_LINE),
    ("pools: {main: {BACKENDS@, }}", "", ", " + ON_ONE_LINE),
    ("pools: {main: {BACKENDS, routes: @}}", "", ", " + ON_ONE_LINE),
    ("pools: {main: {@, BACKENDS}}", "Resize: off", ON_ONE_LINE),
    ("pools:\n main: {\n  BACKENDS@\n }", " # two", ", # two\n  " + FLOW_ON_LINES),
    ("pools:\n main: {\n  BACKENDS, # two@\n }", "", f"\n  {FLOW_ON_LINES},"),
    ("pools:\n main: {\n  BACKENDS@}", "", ",\n  " + FLOW_ON_LINES),
    ("pools:\n main:\n  BACKENDS\n  routes:@\n", "", "\n  " + ON_LINES),
    ("pools:\n main:\n  BACKENDS\n  timeout: >-\n    1s@\n\nworkers: 1\n", "", "\n  " + ON_LINES),
    (f"pools:\n main:\n  backends:\n  - {A}\n  - address: {B}@\nworkers: 1\n", "", "\n  " + ON_LINES),
    ("pools:\n main:\n  @\n  # kept\n  BACKENDS\n", "resize:", ON_LINES),
    ("pools:\n main:\n  @\n\n  # kept\n  BACKENDS\n",
     "resize:\n   at: 2020-01-01 00:00Z\n   from:\n    points: 7", ON_LINES),
    ("x-a: &a {BACKENDS}\npools:\n main: @ # kept\n", "*a", f"{{<<: *a, {ON_ONE_LINE}}}"),
    ("x-a: &a {BACKENDS, resize: off}\npools:\n main:\n  <<: *a@\n", "", "\n  " + ON_LINES),
    ("x-a: &a {main: {BACKENDS@}}\npools: {<<: *a}\n", "", ", " + ON_ONE_LINE),
])
def test_each_form_of_a_pool_gets_its_block(lab, form, before, after):
    form = form.replace("BACKENDS", BACKENDS)
    assert text_of(lab, OLD, form.replace("@", before)) == form.replace("@", after)


@pytest.mark.parametrize("indent", [None, 0, 2, "\t"])
def test_json_stays_json_and_names_stay_text(lab, indent):
    names = ["010", "no", 'a"b\\c', "x: y # z", "*a, [b]", "\U0001f600", "a\u2028\U000e0041\u00a0b", "%s"]
    old = [{"address": f"127.0.0.1:{21000 + i}", "name": name} for i, name in enumerate(names)]
    new = pool(backends=old[1:])
    result = json.loads(schedule(lab, pool(backends=old), json.dumps(new, indent=indent)).stdout)
    assert result["pools"]["main"].pop("resize")["from"] == {"backends": old}
    assert result == new
    result = yaml.safe_load(schedule(lab, pool(backends=old), yaml.safe_dump(new)).stdout)
    assert result["pools"]["main"]["resize"]["from"] == {"backends": old}


SHARED = f"""\
pools:
  main: &main
    backends: BACKENDS
    RESIZE
  twin: *main
  child: &child
    <<: *main
    backends: [{C}]
  grandchild: {{<<: *child, listen: "127.0.0.1:20004"}}
"""


@pytest.mark.parametrize("inherited", [False, PAST], ids=["none", "a done resize"])
def test_a_block_is_not_passed_on_through_an_anchor(lab, inherited):
    text = SHARED.replace("RESIZE", f"resize: {json.dumps(inherited)}" if inherited else "")
    old, new = (text.replace("BACKENDS", backends) for backends in (f"[{A}]", f"[{A}, {B}]"))
    pools = yaml.safe_load(schedule(lab, old, new, "--pool", "main").stdout)["pools"]
    assert pools.pop("main")["resize"]["from"] == {"backends": [A]}
    assert list(pools) == ["twin", "child", "grandchild"]
    for settings in pools.values():
        assert (settings["resize"] and settings["resize"]["from"]) == (inherited and inherited["from"])


WEIGHTED = [{"address": B, "weight": 0.1 + 0.2}, {"address": A, "name": A, "weight": 2}]
SLOTS = [{"address": A, "slots": "0-99,200"}, B]


@pytest.mark.parametrize("old, new, expected", [
    ({"backends": WEIGHTED}, {}, {"backends": WEIGHTED}),
    ({"backends": SLOTS, "placement": "slots"}, {"placement": "slots"}, {"backends": SLOTS}),
    ({"placement": "modulo"}, {"placement": "modulo", "backends": [B, A]}, {"backends": [A, B]}),
    ({"hash": "md5", "points": 9}, {"hash": "md5"}, {"points": 9}),
    ({}, {"hash": "md5", "hash_tag": "{}", "points": 9, "point_name": "{i}{name}"},
     {"hash": "murmur3", "hash_tag": "", "points": 4096, "point_name": "{name}#{i}"}),
    ({"placement": "ketama", "hash_tag": "{}"}, {"hash_tag": "{}", "points": 9},
     {"placement": "ketama", "hash_tag": "{}"}),
    ({}, {"copies": 2, "timeout": "2s"}, {"copies": 1}),
])
def test_from_has_only_what_differs(lab, old, new, expected):
    result = json.loads(schedule(lab, pool(**old), pool(**new)).stdout)
    assert result["pools"]["main"]["resize"]["from"] == expected


@pytest.mark.parametrize("distribution", ["ketama", "modula"])
def test_the_keys_of_a_twemproxy_file_keep_their_owners(lab, distribution):
    servers = ["127.0.0.10:11211:3", "127.0.0.2:11212:1 zeta", "127.0.0.3:11211:2 127.0.0.3:11211",
               "::1:11211:1"]
    old = {"alpha": {"listen": C, "distribution": distribution, "hash_tag": "{}", "servers": servers}}
    result = json.loads(schedule(lab, old, pool()).stdout)
    assert owners(lab, {"pools": {"main": result["pools"]["main"]["resize"]["from"]}}) == owners(lab, old)


def test_the_times_and_the_share_are_on_stderr(lab):
    new = pool(warmup="5m", coordinate=True, backends=[A, B, C])
    start = time.time()
    result = schedule(lab, pool(coordinate=True), new)
    at = seconds(json.loads(result.stdout)["pools"]["main"]["resize"]["at"])
    assert start + 600 <= at < time.time() + 601
    share = re.search(r"[\d.]+%", lab.run("plan", write(lab, pool()), write(lab, new)).stdout)[0]
    assert result.stderr == (f"chashd: pool main: {share} of the keys move; moving at {spelled(at)}, "
                             f"closing at {spelled(at + 300)}, done at {spelled(at + 360)}\n")


def test_the_keys_of_a_replaced_server_count_as_moving(lab):
    old, new = (pool(backends=[{"address": address, "name": "one"}]) for address in (A, B))
    assert "100.00% of the keys move" in schedule(lab, old, new).stderr


def several(backends, **main):
    return {"pools": {
        "main": {"listen": C, "backends": backends, **main},
        "other": {"listen": "127.0.0.1:20004", "backends": backends},
        "same": {"listen": "127.0.0.1:20005", "backends": [A]},
        "random": {"listen": "127.0.0.1:20006", "backends": backends, "placement": "random"},
    }}


@pytest.mark.parametrize("options, scheduled, note", [
    ([], ["main", "other"], "pool main: its routes change too"),
    ([], ["main", "other"], "pool other: without coordinate"),
    ([], ["main", "other"], "pool random: needs no resize"),
    (["--pool", "other"], ["other"], "pool main: its layout changes too, but --pool leaves it"),
])
def test_each_pool_that_changes_is_scheduled(lab, options, scheduled, note):
    result = schedule(lab, several([A]), several([A, B], routes={"s:": "same"}), *options)
    pools = json.loads(result.stdout)["pools"]
    assert [name for name in pools if "resize" in pools[name]] == scheduled
    assert note in result.stderr


def test_new_can_be_a_pipe(lab):
    result = lab.run("plan", "--in=1h30m", write(lab, OLD), "/dev/stdin", input=BLOCK_NEW.encode())
    assert re.sub(TIME, "AT", result.stdout) == BLOCK_SCHEDULED


@pytest.mark.parametrize("from_now", [3600, -1800], ids=["waiting", "moving"])
def test_a_resize_that_is_not_done_is_refused_with_its_end(lab, from_now):
    at = int(time.time()) + from_now
    old = pool(warmup="1h", resize={**PAST, "at": spelled(at)})
    assert f"is not done until {spelled(at + 3660)}" in refusal(lab, old, pool(backends=[A]))


def spare(backends):
    return {"pools": {"main": {"listen": C, "backends": [A], "failover": "spare"},
                      "spare": {"backends": backends}}}


@pytest.mark.parametrize("old, new, options, message", [
    (pool(), pool(timeout="2s", points=4096, backends=[A, {"address": B, "weight": 1}]), [],
     "nothing to schedule"),
    (several([A]), several([A, B]), ["--pool", "same"], "no key of pool same changes"),
    (OLD, pool(), ["--pool", "mian"], "no pool is named mian"),
    (OLD, pool(), ["--json"], "cannot be combined with --json"),
    (OLD, {"alpha": {"listen": C, "servers": [f"{A}:1"]}}, [], "first run chashd convert"),
    (OLD, "pools: {\n  [", [], ":3: not valid YAML"),
    (OLD, "", [], "the file is empty"),
    (OLD, pool(coordinate=True), [], "pools.main.resize.from.backends: coordinate needs backends at two"),
    (pool(placement="random"), pool(), [], "cannot start from random"),
    (spare([B]), spare([A, B]), [], "cannot stand in because it has a resize"),
    (OLD, f"pools: {{main: {{{BACKENDS}, resize: &r off, warmup: *r}}}}", [],
     "remove the pools' old resize blocks"),
])
def test_what_cannot_be_scheduled_is_refused(lab, old, new, options, message):
    assert message in refusal(lab, old, new, *options)


@pytest.mark.parametrize("delay", ["0s", "-5m", "10", "31d", "1e300h", "soon", ""])
def test_a_bad_duration_is_refused(lab, delay):
    assert "--in: expected a duration with a unit" in refusal(lab, OLD, pool(), delay=delay)


def test_only_plan_takes_a_delay(lab):
    assert "--in is not an option of ring" in lab.run("ring", "-c", write(lab, OLD), "--in", "1m").stderr
