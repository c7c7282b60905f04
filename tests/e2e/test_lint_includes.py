"""The check of the layers that `make lint` runs."""

from pathlib import Path

import pytest

LINT = Path(__file__).parents[2] / "scripts/lint-includes"

TREE = {
    "main.c": '#include "route/a.h"',
    "route/a.h": '#include "backend/b.h"',
    "route/a.c": '#include "route/private.h"',
    "route/private.h": '#include "route/a.h"',
    "backend/b.h": "#include <stdio.h>",
    "backend/b.c": '#include "backend/b.h"',
    "backend/c.h": '#include "backend/b.h"',
    "backend/c.c": '#include "backend/c.h"',
}


def lint(lab, changes):
    root = lab.path("src")
    for name, text in {**TREE, **changes}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return lab.run(str(root), program=LINT)


def test_includes_that_point_down_pass(lab):
    result = lint(lab, {})
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("include", ['#include "route/a.h"', "#  include <route/a.h>",
                                     '#include "../route/a.h"'])
def test_an_include_that_points_up_fails_however_it_is_spelled(lab, include):
    result = lint(lab, {"backend/c.c": "\n" + include})
    assert result.returncode == 1
    assert "backend/c.c:2: includes route/a.h, from a layer above" in result.stderr


def test_a_circle_within_one_folder_fails(lab):
    result = lint(lab, {"backend/b.c": '#include "backend/c.h"'})
    assert result.returncode == 1
    assert "circle" in result.stderr and "backend/b -> backend/c" in result.stderr


def test_a_new_folder_needs_a_place_among_the_layers(lab):
    result = lint(lab, {"extra/d.c": ""})
    assert result.returncode == 1
    assert "extra/: not a layer" in result.stderr
