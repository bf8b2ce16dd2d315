"""Exit with 0 if this Python can run the solver, else say why not.

--search      also look where Debian and Ubuntu keep PETSc, which is off the default path
--link VENV   search, then show a new venv of this Python everything that was found
"""

import glob
import os
import sys
import sysconfig
from importlib import import_module
from importlib.util import find_spec


def add_debian_folders() -> None:
    """Their names hold the version and the architecture."""
    for library in ("petsc", "slepc"):
        pattern = f"/usr/lib/{library}dir/{library}[0-9]*/*-real/lib/python3/dist-packages"
        found = sorted(glob.glob(f"{pattern}/{library}4py"))
        default = find_spec(f"{library}4py")
        # Debian's own default may be its complex build.
        is_debians = default is None or str(default.origin).startswith(f"/usr/lib/{library}")
        if found and is_debians and sys.base_prefix == "/usr":
            sys.path.insert(0, os.path.dirname(found[-1]))


def check() -> None:
    """Load the libraries, but start no MPI: a cluster's login node may not allow that."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("this Python is older than 3.11")
    import_module("mpi4py").rc.initialize = False
    import_module("mpi4py.MPI")
    petsc = import_module("petsc4py.lib").ImportPETSc()
    if petsc.ScalarType.__name__ != "float64" or petsc.Sys.getVersion() < (3, 18):
        sys.exit("this PETSc is complex, not of double precision, or older than 3.18")
    import_module("slepc4py.lib").ImportSLEPc()
    if not (find_spec("pip") or find_spec("ensurepip")):
        sys.exit("this Python has no pip")


def link(venv: str) -> None:
    """A venv inherits neither from another venv nor from a module's PYTHONPATH."""
    here = os.path.dirname(os.path.abspath(__file__))
    folders = [each for each in sys.path if os.path.isdir(each) and each != here]
    site = sysconfig.get_path("purelib", "venv", {"base": venv, "platbase": venv})
    with open(os.path.join(site, "base-python.pth"), "w") as stream:
        stream.writelines(f"{folder}\n" for folder in folders)


if __name__ == "__main__":
    if sys.argv[1:]:
        add_debian_folders()
    check()
    if sys.argv[1:2] == ["--link"]:
        link(sys.argv[2])
