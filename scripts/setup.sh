# shellcheck shell=bash
# Sourced by the other scripts. `set_up LEVEL` leaves a working .venv in the checkout, where
# LEVEL is run, test or lint and each includes the one before. It sets $python and $MPIEXEC.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$root/.venv
python=$venv/bin/python

set_up() {
    is_ready "$1" || prepare "$1" >&2 </dev/null
    # The launcher must be that of the MPI which PETSc was built with.
    MPIEXEC=${MPIEXEC:-$(cat "$venv/.launcher")}
    export MPIEXEC
    # Open MPI 4 and 5 refuse more ranks than cores, and root, unless told otherwise.
    export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe:-1}
    export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
    if [ "$(id -u)" = 0 ]; then
        export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    fi
}

# The stamp is written last, so a set-up that was interrupted starts again.
is_ready() {
    [ -x "$python" ] && [ -f "$venv/.ready-$1" ] && [ -f "$venv/.petsc" ] &&
        [ -s "$venv/.launcher" ] &&
        [ "$(cat "$venv/.ready-$1")" = "$(fingerprint)" ] && [ -e "$(cat "$venv/.petsc")" ]
}

fingerprint() { echo "$root $(cksum <"$root/pyproject.toml")"; }

prepare() (
    exec 9<"$root/scripts/setup.sh"
    if command -v flock >/dev/null; then flock 9 || true; fi
    if is_ready "$1"; then return; fi # another call has just done it
    echo "Setting up $venv; this happens once."
    if is_unfinished || ! has_petsc "$python"; then
        clear_venv
        find_python || { install_debian && find_python; } || install_conda || explain
        "$base" -m venv --system-site-packages --without-pip "$venv"
        "$base" "$root/scripts/find_petsc.py" --link "$venv" >"$venv/.launcher"
    fi
    [ -s "$venv/.launcher" ] || "$python" "$root/scripts/find_petsc.py" >"$venv/.launcher"
    "$python" "$root/scripts/fill_venv.py" "$1"
    "$python" -c 'import petsc4py; print(petsc4py.__file__)' >"$venv/.petsc"
    for level in run test lint; do
        fingerprint >"$venv/.ready-$level"
        if [ "$level" = "$1" ]; then break; fi
    done
)

is_unfinished() { [ -f "$venv/.made-by-setup" ] && [ ! -f "$venv/.ready-run" ]; }

# A .venv that someone else made may hold hours of work, so only our own is deleted.
clear_venv() {
    if [ -f "$venv/.made-by-setup" ]; then
        find "$venv/" -mindepth 1 -maxdepth 1 ! -name .made-by-setup -exec rm -rf {} +
    elif [ -e "$venv" ] || [ -L "$venv" ]; then
        echo "$venv has no working PETSc; moving it to $venv.old-$$"
        mv "$venv" "$venv.old-$$"
    fi
    mkdir -p "$venv"
    touch "$venv/.made-by-setup"
}

has_petsc() {
    [ -x "$1" ] && "$1" "$root/scripts/find_petsc.py" ${2:+"$2"} >/dev/null 2>&1
}

# Sets $base. Debian's packages serve only Debian's Python, which need not be first on PATH.
find_python() {
    for name in ${PYTHON:+"$PYTHON"} python3 python /usr/bin/python3; do
        base=$(command -v "$name") || continue
        if has_petsc "$base" --search; then
            echo "Using the PETSc of $base."
            return 0
        fi
    done
    return 1
}

debian_packages=(
    python3-petsc4py-real python3-slepc4py-real python3-petsc4py python3-slepc4py python3-mpi4py
    python3-h5py python3-scipy python3-sympy python3-matplotlib python3-threadpoolctl python3-venv
    openmpi-bin libopenblas0
)

install_debian() {
    command -v apt-get >/dev/null || return 1
    local as_root=(env DEBIAN_FRONTEND=noninteractive) apt=(apt-get -q -o DPkg::Lock::Timeout=300)
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || return 1
        as_root=(sudo "${as_root[@]}")
    fi
    echo "No working petsc4py and slepc4py found; installing the system's packages."
    "${as_root[@]}" true || return 1
    "${as_root[@]}" dpkg --configure --pending || true # what an interrupted installation left
    "${as_root[@]}" "${apt[@]}" update || true         # one unreachable source need not stop us
    "${as_root[@]}" "${apt[@]}" install -y --no-install-recommends "${debian_packages[@]}"
}

install_conda() {
    local conda
    conda=$(command -v mamba || command -v micromamba || command -v "${CONDA_EXE:-conda}") || return 1
    echo "Installing PETSc with $conda."
    CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
        "$conda" env create --prefix "$venv/conda" --file "$root/environment.yml" || return 1
    base=$venv/conda/bin/python
    has_petsc "$base"
}

explain() {
    cat <<TEXT
error: found no Python 3.11 or later with mpiexec, mpi4py, and real double-precision petsc4py and
slepc4py 3.18 or later, and could not install them. Do one of these, then run this again:
  Debian, Ubuntu: sudo apt-get install --no-install-recommends ${debian_packages[*]}
  conda:          conda env create --file $root/environment.yml && conda activate rbhmr
  a cluster:      load its PETSc and SLEPc modules, or set PYTHON to a Python that has them
  from source:    see $root/docs/install.md
To see what a Python lacks: python3 $root/scripts/find_petsc.py --search
TEXT
    exit 2
}
