"""Find Ipopt or Bonmin: an executable that speaks AMPL's protocol, or the build in casadi."""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from bimaint.errors import SolverError
from bimaint.solvers.backends.installation import Installation

EMBEDDED = "embedded"
_SECONDS_TO_ANSWER = 10


def environment(found: Installation, threads: int | None = None) -> dict[str, str]:
    """Return that of the solver's process. Threads only slow these sparse problems down."""
    pools = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads or 1))
    settings = {**os.environ, **pools} if threads else {**pools, **os.environ}
    if found.source == "IDAES":
        # As `import idaes` does: its executables need the libraries beside them.
        for name in ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
            folders = [settings.get(name), str(_idaes_folder())]
            settings[name] = os.pathsep.join(filter(None, folders))
    return settings


def locate(name: str) -> Installation:
    """Return the "ipopt" or "bonmin" to use. Raises `SolverError` if there is none that runs."""
    variable = f"BIMAINT_{name.upper()}"
    chosen = os.environ.get(variable, "")
    if chosen == EMBEDDED:
        return _embedded(name, [])
    if chosen:
        try:
            return _executable(name, variable, shutil.which(os.path.expanduser(chosen)))
        except SolverError as fault:
            raise SolverError(
                f"{variable} is {chosen!r}, which {fault}: correct it, or unset it to let "
                f"bimaint find {name}"
            ) from None
    notes = []
    for source, folders in (("IDAES", str(_idaes_folder())), ("PATH", None)):
        if not (path := shutil.which(name, path=folders)):
            continue
        try:
            found = _executable(name, source, path)
        except SolverError as fault:
            notes.append(f"passed over {path}, which {fault}")
        else:
            return replace(found, notes=tuple(notes))
    return _embedded(name, notes)


def _idaes_folder() -> Path:
    if data := os.environ.get("IDAES_DATA"):
        return Path(data, "bin").absolute()
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", ""), "idaes", "bin")
    return Path(os.path.expanduser("~"), ".idaes", "bin")


def _executable(name: str, source: str, path: str | None) -> Installation:
    if path is None:
        raise SolverError("is not an executable file")
    found = Installation(name=name, source=source, path=os.path.abspath(path), is_executable=True)
    return replace(found, version=_banner(found, os.stat(path).st_mtime_ns))


@lru_cache(maxsize=16)
def _banner(found: Installation, _modified: int) -> str:
    """Return the first line that it prints for -v, which also shows that it runs."""
    try:
        answer = subprocess.run(
            [str(found.path), "-v"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_TO_ANSWER,
            env=environment(found),
        )
    except (OSError, subprocess.TimeoutExpired) as fault:
        raise SolverError(f"does not run ({fault})") from None
    line = (answer.stdout + answer.stderr).strip().partition("\n")[0].strip()
    if answer.returncode or not re.search(r"\d\.\d", line):
        raise SolverError(f"gives no version for -v ({line or f'exit code {answer.returncode}'})")
    return line


def _embedded(name: str, notes: list[str]) -> Installation:
    spec = find_spec("casadi")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    if folder is None or not any(folder.glob(f"*casadi_nlpsol_{name}*")):
        cause = "casadi is not installed" if folder is None else "this casadi build lacks it"
        raise SolverError("; ".join([f"no {name} executable was found, and {cause}", *notes]))
    described = folder / "pkgconfig" / f"{name}.pc"
    number = described.is_file() and re.search(r"^Version: *(\S+)", described.read_text(), re.M)
    own = f"{name.capitalize()} {number[1]}" if number else name.capitalize()
    return Installation(
        name=name,
        source="casadi",
        path=str(folder),
        version=f"{own} in casadi {version('casadi')}",
        notes=tuple(notes),
    )
