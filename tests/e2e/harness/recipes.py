"""The recipes of docs/moving.md, read from the page, so that the tests run what it says."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

import yaml

PAGE = (Path(__file__).parents[3] / "docs/moving.md").read_text()


class Recipe(NamedTuple):
    settings: dict
    names: dict  # a kind of backend: the pattern of its name
    test: str


def table(heading):
    """Returns the cells of the first table under a heading, without its header."""
    rows = re.search(rf"(?ms)^#+ {heading}\n.*?^\|---.*?\n(.*?)\n\n", PAGE)[1].splitlines()
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows]


def settings_in(cell):
    return yaml.safe_load("\n".join(re.findall(r"`(\w+: [^`]+)`", cell)))


def code_block(language):
    [block] = re.findall(rf"(?ms)^ *```{language}\n(.*?)^ *```", PAGE)
    return textwrap.dedent(block)


def programs_tested_by(test):
    return {program for program, recipe in RECIPES.items() if recipe.test == test}


RECIPES = {program: Recipe(settings_in(settings), dict(re.findall(r"(\w[\w ]*): `(.*?)`", names)), test)
           for program, settings, names, test in table("Recipes")}
