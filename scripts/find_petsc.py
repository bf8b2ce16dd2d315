"""Print the mpiexec to use if this Python can run the solver, else say why not.

--search      also look where Debian and Ubuntu keep PETSc, which is off the default path
--link VENV   search, then show a new venv of this Python everything that was found
"""

import glob
import itertools
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib import import_module
from importlib.util import find_spec

_PACKAGES = "lib/python3/dist-packages"
# Words in a launcher's --version, by the family of MPI libraries that it can start.
_LAUNCHER_MARKS = {"Open MPI": ("Open MPI", "OpenRTE"), "MPICH": ("HYDRA", "Intel(R) MPI")}
_MPICH_FAMILY = ("MPICH", "Intel MPI", "MVAPICH")
_LAUNCHER_NAMES = ("mpiexec", "mpiexec.openmpi", "mpiexec.mpich", "mpiexec.hydra")


def debian_pair(lib: str = "/usr/lib") -> list[str]:
    """The folders of a real petsc4py and slepc4py of one build, or none.

    A build is named like petsc64-3.18/x86_64-linux-gnu-real. The newest wins, and then 32 bits.
    """
    builds = []
    for petsc in glob.glob(f"{lib}/petscdir/petsc[0-9]*/*-real/{_PACKAGES}/petsc4py"):
        name, architecture = os.path.relpath(petsc, f"{lib}/petscdir").split(os.sep)[:2]
        build = name.removeprefix("petsc")
        slepc = f"{lib}/slepcdir/slepc{build}/{architecture}/{_PACKAGES}"
        if os.path.isdir(f"{slepc}/slepc4py"):
            version = [int(number) for number in re.findall(r"\d+", build.removeprefix("64"))]
            builds.append((version, not build.startswith("64"), [os.path.dirname(petsc), slepc]))
    return max(builds)[2] if builds else []


def add_debian_folders() -> None:
    """Debian's own default may be its complex build, or a PETSc and a SLEPc that differ."""
    defaults = {name: find_spec(f"{name}4py") for name in ("petsc", "slepc")}
    are_debians = all(
        spec is None or str(spec.origin).startswith(f"/usr/lib/{name}")
        for name, spec in defaults.items()
    )
    if are_debians and sys.base_prefix == "/usr":
        sys.path[:0] = debian_pair()


def launcher(vendor: str, folders: list[str]) -> str | None:
    """The first mpiexec in `folders` of that MPI's family, else the first of no known family."""
    family = "MPICH" if vendor.startswith(_MPICH_FAMILY) else vendor
    unknown = None
    for folder, name in itertools.product(folders, _LAUNCHER_NAMES):
        if not (path := shutil.which(name, path=folder)):
            continue
        try:
            said = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=20)
        except (OSError, subprocess.TimeoutExpired):
            continue
        text = said.stdout + said.stderr
        starts = [key for key, marks in _LAUNCHER_MARKS.items() if any(m in text for m in marks)]
        if family in starts or family not in _LAUNCHER_MARKS:
            return path
        unknown = unknown or (None if starts else path)
    return unknown


def fitting_launcher() -> str:
    """The launcher of the MPI that is loaded. Exits if there is none."""
    vendor = import_module("mpi4py.MPI").get_vendor()[0]
    beside = [os.path.dirname(sys.executable), os.path.join(sys.base_prefix, "bin")]
    found = launcher(vendor, [beside[0], *os.get_exec_path(), beside[1]])
    return found or os.environ.get("MPIEXEC") or sys.exit(f"found no mpiexec of {vendor}")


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
    print(fitting_launcher())
    if sys.argv[1:2] == ["--link"]:
        link(sys.argv[2])
