"""The Python examples and the recipes of the manual run, and print what it says."""

import doctest
import re
from pathlib import Path

import pytest

import thetaflow

PROJECT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+)[^\n]*\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def recipes():
    sections = (PROJECT / "docs/recipes.md").read_text().split("\n## ")[1:]
    return [pytest.param(section, id=section.split("\n")[0]) for section in sections]


@pytest.mark.parametrize("recipe", recipes())
def test_a_recipe_gives_its_rows(recipe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r"^```\w+ (\S+)\n(.*?)^```$", recipe, re.MULTILINE | re.DOTALL):
        Path(name).write_text(content)
    *_, (_, sql), (_, expected) = BLOCK.findall(recipe)
    thetaflow.sql(sql).write("result.csv")
    assert Path("result.csv").read_text() == expected


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples = [code for language, code in BLOCK.findall((PROJECT / page).read_text()) if language == "python"]
    exec("\n".join(examples), {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", "\n".join(examples), re.MULTILINE)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised


def test_the_docstring_is_right():
    assert doctest.testmod(thetaflow) == (0, 3)
