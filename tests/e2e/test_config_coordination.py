"""What -t, locate and ring say about a file with `resize` or `coordinate`. None of them needs a server."""

import pytest

FILE = """\
pools:
  main:
    backends: [127.0.0.1:20001, 127.0.0.1:20002]
    coordinate: true
    resize:
      at: {at}
      from:
        backends: [127.0.0.1:20001, {previous}]
"""


def resize_file(lab, at="2100-01-01 02:00 +02:00", previous="127.0.0.1:20003"):
    return lab.config_file(FILE.format(at=at, previous=previous))


@pytest.mark.parametrize("change, status, message", [
    ({"at": "2100-01-01 02:00"}, 1, ":6: pools.main.resize.at: the time has no zone"),
    ({"previous": "{address: 127.0.0.1:20002, name: b}"}, 1,
     ":3: pools.main.backends: 127.0.0.1:20002 is named"),
    ({"previous": "127.0.0.1:20002"}, 0, ":5: pools.main.resize: has no effect"),
])
def test_the_check_names_the_line_and_the_reason(lab, change, status, message):
    result = lab.run("-t", "-c", resize_file(lab, **change))
    assert result.returncode == status
    assert message in result.stderr


@pytest.mark.parametrize("command", [["locate", *"abcdefgh"], ["ring"], ["ring", "--json"]], ids=" ".join)
def test_the_tools_show_the_new_layout_and_say_while_it_is_not_in_force(lab, command):
    plain = lab.run(*command, "-c", lab.config_file(FILE.partition("    resize:")[0]))
    waiting = lab.run(*command, "-c", resize_file(lab), env={"TZ": "EST5"})
    done = lab.run(*command, "-c", resize_file(lab, at="2020-01-01T00:00Z"))
    assert waiting.stdout == done.stdout == plain.stdout != ""
    assert waiting.stderr == ("chashd: pool main: until 2100-01-01T00:00:00Z its keys are placed by "
                              "resize.from, not as shown here\n")
    assert done.stderr == ""
