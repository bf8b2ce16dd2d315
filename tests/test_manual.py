"""The manual's code runs as it is printed."""

import re
import shlex
import shutil
from itertools import chain
from math import log, pi
from pathlib import Path

import pytest

import rbhmr_petsc as rb
from rbhmr_petsc.cli.arguments import parser
from rbhmr_petsc.problem import catalogue

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"


def code_blocks(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)


def python_of(page):
    source = "\n".join(code for language, code in code_blocks(page) if language == "python")
    assert "rb.solve" in source
    return source


def test_the_readme(capsys):
    exec(python_of("README.md"), {})
    p, flow = map(float, capsys.readouterr().out.split())
    assert p > 0 and -4.5 < flow < 0  # the source gives 4.5


@pytest.mark.slow
def test_the_tutorial(run_cli, tmp_path, monkeypatch, capsys):
    blocks = code_blocks("docs/tutorial.md")
    files = [code for kind, code in blocks if kind == "toml"]
    for name, code in zip(("wall.toml", "bar.toml"), files, strict=True):
        (tmp_path / name).write_text(code)
    assert ("geo", (EXAMPLES / "cold-bar.geo").read_text()) in blocks
    shutil.copy(EXAMPLES / "cold-bar.msh", tmp_path)
    for command in (line for kind, code in blocks if kind == "sh" for line in code.splitlines()):
        program, *words = shlex.split(command, comments=True)
        if program != "gmsh":
            assert program == "scripts/run"
            run_cli(*words)
    monkeypatch.chdir(tmp_path)
    exec(python_of("docs/tutorial.md"), {})
    watts = re.findall(r"watts.*: (.*)", capsys.readouterr().out)
    assert sum(map(float, watts)) == pytest.approx(100, rel=0.02)
    assert (tmp_path / "results" / "bar" / "solution.xdmf").exists()


def test_the_pipe_of_the_recipes_loses_the_heat_of_its_first_integral(tmp_path):
    [pipe] = (code for _, code in code_blocks("docs/problem-file.md") if "axisymmetric" in code)
    (tmp_path / "pipe.toml").write_text(pipe)
    report = rb.solve(tmp_path / "pipe.toml").report
    outside = report["min"]
    conducted = 4 * pi * (0.04 * (150 - outside) + 5e-5 * (150**2 - outside**2)) / log(1.6)
    convected = 4 * pi * 0.08 * 10 * (outside - 20)
    assert [conducted, convected] == pytest.approx([report["inflow"]["bottom"]] * 2, rel=1e-4)


def test_every_option_key_and_built_in_problem_is_described():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    report = rb.solve("smooth", mesh=(8, 4), compare=True).report
    groups = [report[key] for key in ("error", "comparison", "exact", "seconds")]
    for name in (*re.findall(r"--[a-z-]+", parser().format_help()), *chain(report, *groups)):
        assert re.search(rf"`([\w]*\.)?{name}[` .]", page), name
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [name for name in catalogue.names() if f"gallery/{name}.png" not in gallery] == []


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!\w+:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
