"""locate, ring and plan, run as an operator would. None of them needs a server."""

import json
import pty
import re
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from harness import CHASHD, WAIT_SECONDS

CASES = Path(__file__).parents[1] / "placement"
KEYS = [f"user:{i * 7919}" for i in range(20000)]


def backends(names, **extra):
    return [{"address": f"127.0.0.1:{20000 + ord(name[0])}", "name": name, **extra} for name in names]


def pool_file(lab, names="abc", **settings):
    return lab.config_file({"pools": {"main": {"backends": backends(names), **settings}}})


def routed_file(lab):
    return lab.config_file({"pools": {
        "inner": {"backends": backends("i"), "routes": {"s:deep:": "deep"}},
        "front": {"listen": "127.0.0.1:20001", "backends": backends("f"), "routes": {"s:": "inner"}},
        "deep": {"backends": backends("d")},
    }})


def output(lab, *args, **options):
    result = lab.run(*args, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def refusal(lab, *args, **options):
    result = lab.run(*args, **options)
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


def owners(lab, path):
    lines = output(lab, "locate", "-c", path, input="\n".join(KEYS)).splitlines()
    return [line.split("\t")[1] for line in lines]


def pools(lab, *args):
    return json.loads(output(lab, *args, "--json"))["pools"]


@pytest.mark.parametrize("case", sorted(CASES.glob("*.yml")), ids=lambda path: path.stem)
def test_locate_matches_the_reference_program(lab, case):
    expected = case.with_suffix(".tsv").read_text(encoding="utf-8")
    keys = re.sub(r"\t.*", "", expected)
    assert output(lab, "locate", "-c", case, input=keys) == expected


def test_locate_takes_keys_as_arguments_or_as_any_kind_of_line(lab):
    path = pool_file(lab)
    expected = output(lab, "locate", "--config", path, "--", "one", "-two", "three")
    assert re.fullmatch(r"one\t[abc]\n-two\t[abc]\nthree\t[abc]\n", expected)
    for text in ("one\n-two\nthree\n", "one\r\n-two\r\nthree\r\n", "\none\n\r\n-two\nthree"):
        assert output(lab, "locate", "-c", path, input=text) == expected
    assert output(lab, "locate", "-c", path) == ""


def test_locate_keeps_every_byte_of_a_long_stream(lab):
    keys = [b"\xff\0\x1b" + b"k" * (i % 240) + b"%d" % i for i in range(5000)] + [b"x" * 4096]
    text = output(lab, "locate", "-c", pool_file(lab, "a"), input=b"\r\n".join(keys))
    assert text.encode(errors="surrogateescape") == b"".join(key + b"\ta\n" for key in keys)


@pytest.mark.parametrize("size", [4097, 1 << 20])
def test_locate_stops_at_a_line_that_is_too_long(lab, size):
    result = lab.run("locate", "-c", pool_file(lab, "a"), input="fine\n" + "x" * size + "\nlate\n")
    assert (result.returncode, result.stdout) == (1, "fine\ta\n")
    assert "over 4096 bytes" in result.stderr


def test_locate_answers_each_key_before_the_next_arrives(lab):
    command = [CHASHD, "locate", "-c", pool_file(lab, "a")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as locate:
        for key in (b"one", b"two"):
            locate.stdin.write(key + b"\n")
            assert locate.stdout.readline() == key + b"\ta\n"


def test_locate_escapes_keys_at_a_terminal(lab):
    screen, terminal = pty.openpty()
    with open(screen, "rb") as screen, open(terminal, "wb") as terminal:
        subprocess.run([CHASHD, "locate", "-c", pool_file(lab, "a"), "\x1b[2J"], stdout=terminal, check=True)
        assert screen.readline() == b"\\x1b[2J\ta\r\n"


def test_locate_follows_routes_from_the_pool_that_listens(lab):
    path = routed_file(lab)
    assert output(lab, "locate", "-c", path, "x", "s:1", "s:deep:1") == "x\tf\ns:1\ti\ns:deep:1\td\n"
    assert output(lab, "locate", "-c", path, "--pool", "inner", "x") == "x\ti\n"


def test_locate_does_not_guess_among_listeners(lab):
    path = lab.config_file({"pools": {
        name: {"listen": lab.address(), "backends": backends(name[0])} for name in ("one", "two")}})
    assert "--pool with one of: one, two" in refusal(lab, "locate", "-c", path, "key")
    assert output(lab, "locate", "-c", path, "-p", "two", "key") == "key\tt\n"


def test_locate_refuses_random(lab):
    assert "random" in refusal(lab, "locate", "-c", pool_file(lab, placement="random"))


def test_ring_draws_the_shares_that_keys_really_get(lab):
    path = pool_file(lab, backends=backends("ab") + backends("c", weight=2))
    [pool] = pools(lab, "ring", "-c", path)
    counts = Counter(owners(lab, path))
    text = output(lab, "ring", "-c", path)
    for backend in pool["backends"]:
        assert backend["share"] == pytest.approx(counts[backend["name"]] / len(KEYS), abs=0.01)
        bar = "#" * round(40 * backend["share"] / pool["backends"][2]["share"])
        assert re.search(rf"{backend['name']} +{backend['weight']} +{backend['share']:.2%}  {bar}\n", text)
    load, name = max((4 * each["share"] / each["weight"], each["name"]) for each in pool["backends"])
    assert (pool["fullest"], pool["fullest_over_mean"]) == (name, pytest.approx(load))
    assert f"The fullest, {name}, holds {load:.3f} times the mean for its weight" in text


def test_rings_slots_lines_can_be_pasted(lab):
    lines = re.findall(r"slots: .*", output(lab, "ring", "-c", CASES / "slots-added.yml"))
    assert lines[3] == 'slots: "0-1364,5461-6826,10923-12287"  # D'
    pasted = lab.config_file("pools:\n  main:\n    placement: slots\n    backends:\n" + "".join(
        f"      - address: 127.0.0.1:{21300 + i}\n        name: {line[-1]}\n        {line}\n"
        for i, line in reversed(list(enumerate(lines)))))
    assert pools(lab, "plan", CASES / "slots-added.yml", pasted)[0]["moved"] == 0


def test_ring_shows_every_pool_or_one(lab):
    path = routed_file(lab)
    assert [pool["name"] for pool in pools(lab, "ring", "-c", path)] == ["inner", "front", "deep"]
    assert [pool["name"] for pool in pools(lab, "ring", "-c", path, "--pool", "deep")] == ["deep"]


def test_names_stay_text_in_json(lab):
    names = ['a"b', "c\\d", "é%s"]
    old, new = pool_file(lab, names), pool_file(lab, names[:2])
    assert [each["name"] for each in pools(lab, "ring", "-c", old)[0]["backends"]] == names
    assert {move["from"] for move in pools(lab, "plan", old, new)[0]["moves"]} == {"é%s"}


@pytest.mark.parametrize("before, after, method", [
    ("ring", "ring", "exact"), ("ketama", "ketama", "exact"), ("go-zero", "go-zero", "exact"),
    ("modulo", "modulo", "exact"), ("slots", "slots", "exact"),
    ("modulo", "ring", "sampled"), ("ketama", "ring", "sampled"),
])
def test_plan_predicts_what_locate_finds(lab, before, after, method):
    old, new = pool_file(lab, "abcd", placement=before), pool_file(lab, "aefcd", placement=after)
    [pool] = pools(lab, "plan", old, new)
    found = Counter(pair for pair in zip(owners(lab, old), owners(lab, new)) if pair[0] != pair[1])
    planned = {(move["from"], move["to"]): move["share"] for move in pool["moves"]}
    assert planned == pytest.approx({pair: count / len(KEYS) for pair, count in found.items()}, abs=0.01)
    assert list(planned.values()) == sorted(planned.values(), reverse=True)
    assert (pool["method"], pool["moved"]) == (method, pytest.approx(sum(planned.values())))
    assert pool["moved"] == pytest.approx(sum(each["gains"] for each in pool["backends"]))
    assert {each["name"]: each["change"] for each in pool["backends"]} == {
        "a": "kept", "b": "removed", "c": "kept", "d": "kept", "e": "added", "f": "added"}
    assert ("sample" if method == "sampled" else "exact") in output(lab, "plan", old, new)


def test_plan_sets_what_moves_beside_the_least(lab):
    text = output(lab, "plan", *(pool_file(lab, names, placement="modulo") for names in ("abcd", "abcde")))
    assert "80.00% of the keys move; the least possible is 20.00%" in text
    assert re.search(r"\n  a +e +5.00%\n", text)
    [ring] = pools(lab, "plan", pool_file(lab, "abcd"), pool_file(lab, "abcde"))
    assert ring["moved"] == pytest.approx(ring["least"]) == pytest.approx(0.2, abs=0.01)


def test_plan_compares_dialects(lab):
    twemproxy = CASES / "twemproxy-tags.yml"
    native = lab.config_file(output(lab, "convert", twemproxy).replace("alpha", "renamed"))
    [pool] = pools(lab, "plan", twemproxy, native)
    assert (pool["name"], pool["moved"], pool["method"], pool["moves"]) == ("renamed", 0, "exact", [])


def test_plan_keeps_the_largest_moves_of_a_large_fleet(lab):
    fleet = [f"127.0.0.1:{20000 + i}" for i in range(170)]
    old, new = (pool_file(lab, backends=fleet[:count], placement="modulo") for count in (169, 170))
    [pool] = pools(lab, "plan", old, new)
    assert (len(pool["moves"]), pool["moves_left_out"]) == (10000, 169 * 169 - 10000)
    assert f"and {169 * 169 - 20} more" in output(lab, "plan", old, new)


def test_plan_names_what_its_figures_leave_out(lab):
    old = routed_file(lab)
    new = lab.config_file({"pools": {
        "front": {"listen": "127.0.0.1:20001", "backends": backends("f", address="127.0.0.2:20002")},
        "deep": {"backends": backends("d"), "hash_tag": "{}"},
        "fresh": {"backends": backends("n")},
    }})
    front, *others = pools(lab, "plan", old, new)
    assert front["routes_change"] and front["backends"][0]["change"] == "readdressed"
    assert [(pool["name"], pool["change"]) for pool in others] == [
        ("deep", "kept"), ("fresh", "added"), ("inner", "removed")]
    text = output(lab, "plan", old, new)
    assert "Another 100.00% keep their backend, but it has a new address" in text
    assert "routes change" in text and "new address" in text and "hash_tag changes" in text
    assert output(lab, "plan", "--pool", "inner", old, new) == "pool inner: removed\n"
    assert not any(pool["routes_change"] for pool in pools(lab, "plan", old, old))


def test_random_has_even_shares_and_nothing_to_move(lab):
    path = pool_file(lab, backends=backends("a") + backends("b", weight=9), placement="random")
    assert [each["share"] for each in pools(lab, "ring", "-c", path)[0]["backends"]] == [0.5, 0.5]
    assert "no key has an owner" in output(lab, "plan", path, path)


@pytest.mark.parametrize("words, message", [
    ("locate", "expected -c FILE"),
    ("locate -c", "-c needs a value"),
    ("locate -c FILE --json", "--json is not an option of locate"),
    ("locate -c FILE --pool nope", "no pool is named nope; expected one of: main"),
    ("ring -c FILE --pool nope", "no pool is named nope"),
    ("ring -c FILE extra", "expected only options"),
    ("ring -c FILE --jsno", "unknown option --jsno"),
    ("ring -c FILE -xj", "unknown option -x"),
    ("ring -c absent.yml", "absent.yml"),
    ("plan FILE", "expected two files"),
    ("plan FILE absent.yml", "absent.yml"),
    ("plan FILE FILE --pool nope", "no pool is named nope"),
])
def test_mistakes_are_named(lab, words, message):
    path = pool_file(lab)
    assert message in refusal(lab, *(path if word == "FILE" else word for word in words.split()))


@pytest.mark.parametrize("command", ["locate", "ring", "plan"])
def test_each_tool_has_help_and_notices_a_full_disk(lab, command):
    assert f"chashd {command}" in output(lab, command, "--help")
    path = pool_file(lab)
    arguments = [path, path] if command == "plan" else ["-c", path]
    with open("/dev/full", "wb") as full:
        result = subprocess.run([CHASHD, command, *arguments], input=b"key\n", stdout=full,
                                stderr=subprocess.PIPE, timeout=WAIT_SECONDS)
    assert result.returncode == 1 and b"No space left" in result.stderr
