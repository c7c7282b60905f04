"""Wherever a key or a name is shown, it is escaped exactly once."""

import json
import pty
import subprocess

from harness import CHASHD

NAME = "a\\b\u202ec"
SHOWN = r"a\\b\xe2\x80\xaec"
# Unless backslashes are escaped, this is shown as NAME is.
LOOKALIKE = r"a\b\xe2\x80\xaec"
LOOKALIKE_SHOWN = r"a\\b\\xe2\\x80\\xaec"


def named_config(lab, names=(NAME, LOOKALIKE), top=None, **settings):
    config = lab.config([{"address": lab.memcached(), "name": name} for name in names], top, **settings)
    return {**config, "pools": {NAME: config["pools"]["main"]}}


def test_stats_and_status_show_keys_and_names_alike(lab):
    proxy = lab.chashd(named_config(lab))
    proxy.client().retrieve("get", [NAME.encode()] * 3 + [LOOKALIKE.encode()] * 2)
    hot_keys = proxy.stats("hotkeys")
    assert [hot_keys["1:key"], hot_keys["2:key"]] == [SHOWN, LOOKALIKE_SHOWN]
    assert proxy.stats()["pool"] == SHOWN
    assert proxy.stats("backends")[f"{SHOWN}:state"] == "up"

    table = lab.run("status", proxy).stdout
    assert (table.split().count(SHOWN), table.split().count(LOOKALIKE_SHOWN)) == (3, 2)
    rows = [line for line in table.splitlines() if line.startswith((SHOWN, LOOKALIKE_SHOWN))]
    assert [row.index("up") for row in rows] == [len(LOOKALIKE_SHOWN) + 2] * 2

    answer = json.loads(lab.run("status", "--json", proxy).stdout)
    assert [each["key"] for each in answer["hot_keys"]] == [SHOWN, LOOKALIKE_SHOWN]
    assert [each["name"] for each in answer["backends"]] == [SHOWN, LOOKALIKE_SHOWN]


def test_the_log_and_the_terminal_escape_errors_and_warnings_once(lab):
    config = named_config(lab, names=[NAME + " "])
    proxy = lab.chashd(config)
    assert f"pool {SHOWN}: listening" in proxy.log()
    for output in (proxy.log(), lab.run("-t", "-c", proxy.config_path).stderr):
        assert f'the name "{SHOWN} " starts or ends with a space' in output

    config["pools"][NAME]["timeout"] = "\x1b\\"
    assert not proxy.reload(config)
    proxy.wait_for_log("expected a duration")
    for output in (proxy.log(), lab.run("-t", "-c", proxy.config_path).stderr):
        assert f"pools.{SHOWN}.timeout: " in output and r'got "\x1b\\"' in output


def test_a_failed_start_is_escaped_on_the_terminal_too(lab):
    path = lab.config_file(named_config(lab, listen=str(lab.path("missing") / "socket")))
    result = lab.run("-c", path, "-o", lab.path("log"))
    assert result.returncode == 1 and f"pool {SHOWN}: cannot listen" in result.stderr


def test_ring_and_plan_escape_tables_and_keep_names_exact_in_json(lab):
    old, new = (lab.config_file(named_config(lab, names)) for names in ([NAME], [NAME, LOOKALIKE]))
    for command in (["ring", "-c", new], ["plan", old, new]):
        assert {SHOWN, LOOKALIKE_SHOWN} <= set(lab.run(*command).stdout.split())
        output = lab.run(*command, "--json").stdout
        assert output.isascii()
        assert {each["name"] for each in json.loads(output)["pools"][0]["backends"]} == {NAME, LOOKALIKE}


def test_locate_escapes_at_a_terminal_and_not_in_a_pipe(lab):
    arguments = ["locate", "-c", lab.config_file(named_config(lab, [NAME])), LOOKALIKE]
    assert lab.run(*arguments).stdout == f"{LOOKALIKE}\t{NAME}\n"
    screen, terminal = pty.openpty()
    with open(screen, "rb") as screen, open(terminal, "wb") as terminal:
        subprocess.run([CHASHD, *arguments], stdout=terminal, check=True)
        assert screen.readline().decode() == f"{LOOKALIKE_SHOWN}\t{SHOWN}\r\n"


def test_convert_spells_out_hidden_characters(lab):
    path = lab.config_file({NAME: {"listen": lab.address(), "servers": ["127.0.0.1:1:1 \U000e0041"]}})
    converted = lab.run("convert", path).stdout
    assert r'"a\\b\u202ec":' in converted and r'name: "\U000e0041"' in converted


def test_metrics_and_the_stats_port_keep_names_apart(lab):
    metrics, port = lab.address(), lab.address()
    lab.chashd(named_config(lab, top={"metrics": metrics, "twemproxy_stats": port}))
    scraper = lab.client(metrics)
    scraper.send(b"GET /metrics HTTP/1.0\r\n\r\n")
    text = scraper.read_to_end().decode()
    assert text.isascii()
    for label in (r"a\\b\\xe2\\x80\\xaec", r"a\\b\\x5cxe2\\x5cx80\\x5cxaec"):
        assert f'backend="{label}"' in text
    line = lab.client(port).read_to_end()
    assert line.isascii() and {NAME, LOOKALIKE} <= set(json.loads(line)[NAME])
