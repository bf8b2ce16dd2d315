"""Give the running venv this checkout, and what it lacks for a level: run, test or lint."""

import re
import shlex
import subprocess
import sys
import sysconfig
import tomllib
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = {"run": [], "test": ["test"], "lint": ["test", "lint"]}
IMPORT_NAMES = {"scikit-fem": "skfem"}


def is_met(requirement: str) -> bool:
    """By import name, since a system's packages may be registered under other names."""
    name, _, least = requirement.partition(">=")
    if find_spec(IMPORT_NAMES.get(name, name)) is None:
        return False
    try:
        return _numbers(metadata.version(name)) >= _numbers(least)
    except metadata.PackageNotFoundError:
        return True


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def install(requirements: list[str]) -> None:
    """Install with pip, keeping the NumPy that petsc4py was compiled against."""
    if find_spec("pip") is None:
        subprocess.run([sys.executable, "-m", "ensurepip"], check=True)
    numpy = f"numpy=={metadata.version('numpy')}"
    if subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", numpy, *requirements]
    ).returncode:
        print(f"error: pip could not install {' '.join(requirements)}; check the network")
        sys.exit(2)


def add_checkout() -> None:
    """An editable install that needs no build tools and no network."""
    Path(sysconfig.get_path("purelib"), "rbhmr-checkout.pth").write_text(f"{ROOT}\n")
    command = Path(sysconfig.get_path("scripts"), "rbhmr")
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m rbhmr_petsc.run "$@"\n')
    command.chmod(0o755)


if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        each for name in EXTRAS[sys.argv[1]] for each in project["optional-dependencies"][name]
    ]
    if missing := [each for each in project["dependencies"] + extras if not is_met(each)]:
        print(f"Installing {', '.join(missing)}.", flush=True)
        install(missing)
    add_checkout()
