"""The manual's code runs as it is printed."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def code_blocks(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)


def python_of(page):
    source = "\n".join(code for language, code in code_blocks(page) if language == "python")
    assert "rb.solve" in source
    return source


def test_the_readme(run_script):
    run_script(python_of("README.md"))


def test_the_tutorial(run_cli, run_script, tmp_path):
    blocks = code_blocks("docs/tutorial.md")
    (tmp_path / "wall.toml").write_text(next(code for kind, code in blocks if kind == "toml"))
    commands = [line for kind, code in blocks if kind == "sh" for line in code.splitlines()]
    for command in commands:
        program, *words = shlex.split(command, comments=True)
        assert program == "scripts/run"
        run_cli(*words)
    heat_in, heat_out = map(float, run_script(python_of("docs/tutorial.md")).stdout.split()[-2:])
    assert heat_in == pytest.approx(heat_out, rel=0.01)
    assert (tmp_path / "results" / "wall" / "solution.xdmf").exists()


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!\w+:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
