"""Find a model by name or path, run its file, and point at the line where that file fails."""

import ast
import hashlib
import inspect
import io
import logging
import marshal
import os
import re
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from importlib import import_module, invalidate_caches
from itertools import accumulate
from pathlib import Path
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from bimaint.errors import InputError, ModelError
from bimaint.solvers.backends.silence import redirected

if TYPE_CHECKING:
    from bimaint.solvers.base.types import Model

ModelSpec: TypeAlias = "str | os.PathLike[str] | ModelFile | Model"
"""A shipped model's name, the path of a model file, or a Pyomo model."""

_MODULE = "_bimaint_model_file"
_SHIPPED = "bimaint.models"
_MODIFY = "pyomo_modify_instance"
_OUTPUT_HOOK = re.compile(r"pyomo_((print|save)_(model|instance|results)|postprocess)")
_IMPORTING = threading.RLock()
"""`sys.path` and `sys.modules` belong to the process, so one file at a time may change them."""
_NEVER_HELPERS = {*sys.stdlib_module_names, "bimaint", "pyomo"}


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelFile:
    """A loaded model. It pickles with its source, so a worker needs no copy of the file.

    Attributes:
        model: The Pyomo model, abstract or concrete.
        name: The shipped model's name, the file's name, or the Pyomo model's own.
        path: The file, or None for a model that was given as an object.
        shipped: Whether it was asked for by name.
        description: The first paragraph of the file's docstring.
        check_data: The file's function of that name, which yields the faults of an instance.
        modify_instance: The file's `pyomo_modify_instance`, if its model is still abstract.
        sources: The file and the modules that it imports from its folder, by relative path.
    """

    model: "Model"
    name: str
    path: Path | None = None
    shipped: bool = False
    description: str = ""
    check_data: "Callable[[Model], Iterable[str] | None] | None" = None
    modify_instance: Callable[..., object] | None = None
    sources: dict[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def is_maintenance(self) -> bool:
        return is_maintenance(self.model)

    @cached_property
    def digest(self) -> str:
        """Changes when the file is edited, or a module that it imports from its folder."""
        content = b"\0".join(self.sources.values()) if self.sources else _fingerprint(self.model)
        return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()

    def complete(self, instance: "Model") -> list[str]:
        """Let the file modify a new instance, and return the faults that its `check_data` finds."""
        _call(self.modify_instance, model=self.model, instance=instance)
        found = self.check_data(instance) if self.check_data else None
        return [found] if isinstance(found, str) else [str(fault) for fault in found or ()]

    def __reduce__(self) -> tuple[Callable[..., "ModelFile"], tuple[object, ...]]:
        if self.shipped:
            return _same_shipped, (self.name, self.digest)
        if self.path is not None:
            return _from_sources, (
                self.path,
                tuple(self.sources.items()),
                not self.model.is_constructed(),
            )
        import cloudpickle

        return _from_pickle, (cloudpickle.dumps(self.model),)


def is_maintenance(model: "Model") -> bool:
    """Whether it is built on `parts.plant_model`."""
    needed = "SUBSYSTEMS", "BUDGETS", "R", "R_system", "d", "x"
    return all(model.component(name) is not None for name in needed)


@cache
def shipped_models() -> dict[str, Path]:
    """The file of each maintenance model that comes with the package, by name. Runs none."""
    files = sorted(Path(import_module(_SHIPPED).__path__[0]).glob("*.py"))
    return {f.stem: f for f in files if re.search(rb"(?m)^\w.* = .*plant_model\(", f.read_bytes())}


def load_model(spec: ModelSpec, *, with_data: bool = False) -> ModelFile:
    """Raises `InputError` if there is no such model, and `ModelError` if its file fails.

    `with_data` says that data will be given. As in `pyomo solve`, they then take the place of
    those from the file's `pyomo_create_dataportal`.
    """
    if isinstance(spec, ModelFile):
        return spec
    if not isinstance(spec, str | os.PathLike):
        if not _is_model(spec):
            raise InputError(f"expected a model's name or file, or a Pyomo model, not {spec!r}")
        return ModelFile(model=spec, name=spec.local_name, description=spec.doc or "")
    path = Path(spec)
    if path.suffix.lower() == ".py":
        return _run(path, _sources(path), with_data)
    if spec not in (shipped := shipped_models()):
        raise InputError(
            f"unknown model {str(spec)!r}: choose from {', '.join(shipped)}, or give a .py file"
        )
    module, path = import_module(f"{_SHIPPED}.{spec}"), shipped[str(spec)]
    return _described(module, module.model, path, {path.name: path.read_bytes()}, shipped=True)


@contextmanager
def running(path: Path | None) -> Iterator[None]:
    """Run a modeller's code, and turn its failure into one `ModelError` with file and line.

    What it prints goes to standard error, where it cannot spoil `--json`.
    """
    # Pyomo logs an error in a rule before it raises it.
    logger = logging.getLogger("pyomo.core")

    def below_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    files = list(_sources(path)) if path is not None and path.is_file() else []
    helpers = {Path(file).parts[0].removesuffix(".py") for file in files[1:]} - _NEVER_HELPERS
    logger.addFilter(below_error)
    try:
        importing = _importing_from(path, helpers) if path and helpers else nullcontext()
        with redirected(), importing:
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(_located(error, path, files)) from error
    finally:
        logger.removeFilter(below_error)


def _located(error: BaseException, path: Path | None, files: list[str]) -> str:
    cause = error.msg if isinstance(error, SyntaxError) else " ".join(str(error).split())
    cause = cause if isinstance(error, ModelError) else f"{type(error).__name__}: {cause}"
    if path is None:
        return cause
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    own = {(path.parent / name).absolute(): path.parent / name for name in (path.name, *files)}
    for file, line in reversed(places):
        if line and Path(file) in own:
            return f"{own[Path(file)]}: line {line}: {cause}"
    return f"{path}: {cause}"


def _is_model(candidate: object) -> bool:
    import pyomo.environ as pyo

    return isinstance(candidate, pyo.Model)


def _sources(path: Path) -> dict[str, bytes]:
    """The file, and what it imports from its folder or below, by their paths from there."""
    found, files = {}, [path]
    for file in files:
        try:
            found[file.relative_to(path.parent).as_posix()] = source = file.read_bytes()
            nodes = list(ast.walk(ast.parse(source)))
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror}") from None
        except (SyntaxError, ValueError):
            continue  # Running it says where.
        for node in (node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)):
            folder = path.parent
            if level := getattr(node, "level", 0):
                folder = file.parents[:level][-1]
            if not folder.is_relative_to(path.parent):
                continue
            for alias in node.names:
                words = f"{getattr(node, 'module', None) or ''}.{alias.name}".split(".")
                for stem in accumulate(filter(None, words), Path.joinpath, initial=folder):
                    helpers = Path(f"{stem}.py"), stem / "__init__.py"
                    files += [
                        h for h in helpers if stem != folder and h.is_file() and h not in files
                    ]
    return found


def _run(path: Path, sources: dict[str, bytes], with_data: bool) -> ModelFile:
    module, file = ModuleType(_MODULE), str(path.absolute())
    module.__file__ = file
    with running(path), _importing_from(path, {_MODULE}):
        sys.modules[_MODULE] = module
        exec(compile(sources[path.name], file, "exec"), vars(module))
        model = _model_of(vars(module), with_data)
    if skipped := list(filter(_OUTPUT_HOOK.fullmatch, vars(module))):
        logging.getLogger("bimaint").warning(
            "%s: bimaint does not run %s", path, ", ".join(skipped)
        )
    return _described(module, model, path, sources, shipped=False)


def _model_of(names: dict[str, Any], with_data: bool) -> "Model":
    """Find the model among a file's names, and run the hooks that `pyomo solve` runs on it."""
    from pyomo.common.collections import Bunch

    _call(names.get("pyomo_preprocess"))
    model: Any = names.get("model")
    if not _is_model(model):
        model = _call(names.get("pyomo_create_model"), model_options=Bunch())
    if not _is_model(model):
        others = list(filter(_is_model, names.values()))
        if len(others) != 1:
            raise ModelError(
                "must define `model`, a Pyomo model, or a function `pyomo_create_model` that "
                "returns one"
            )
        model = others[0]
    instance, data = model, _call(names.get("pyomo_create_dataportal"), model=model)
    if data is not None and not with_data and not model.is_constructed():
        instance = model.create_instance(data)
    if instance.is_constructed():
        _call(names.get(_MODIFY), model=model, instance=instance)
    return instance


def _call(hook: Callable[..., Any] | None, **arguments: object) -> Any:
    """Call a hook by keyword as Pyomo does, or by position if its parameters have other names."""
    if hook is None:
        return None
    from pyomo.common.collections import Bunch

    arguments = {"options": Bunch(), **arguments}
    try:
        inspect.signature(hook).bind(**arguments)
    except TypeError:
        return hook(*arguments.values())
    return hook(**arguments)


@contextmanager
def _importing_from(path: Path, names: set[str]) -> Iterator[None]:
    """Import from the file's folder, these modules afresh, and leave none of them imported."""

    def forget() -> dict[str, ModuleType]:
        return {n: sys.modules.pop(n) for n in list(sys.modules) if n.partition(".")[0] in names}

    with _IMPORTING:
        hidden, saved = forget(), (sys.path[:], sys.dont_write_bytecode)
        sys.path.insert(0, str(path.absolute().parent))
        sys.dont_write_bytecode = True
        invalidate_caches()
        try:
            yield
        finally:
            sys.path[:], sys.dont_write_bytecode = saved
            forget()
            sys.modules.update(hidden)


def _described(
    module: ModuleType, model: "Model", path: Path, sources: dict[str, bytes], *, shipped: bool
) -> ModelFile:
    return ModelFile(
        model=model,
        name=path.stem if shipped else path.name,
        path=path,
        shipped=shipped,
        description=" ".join((module.__doc__ or "").strip().partition("\n\n")[0].split()),
        check_data=getattr(module, "check_data", None),
        modify_instance=None if model.is_constructed() else getattr(module, _MODIFY, None),
        sources=sources,
    )


def _fingerprint(model: "Model") -> bytes:
    import cloudpickle

    code = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: object) -> object:
            # A rule that can be imported is pickled by name, which an edit does not change.
            if isinstance(part, FunctionType):
                code.append(marshal.dumps(part.__code__, 2))
            return super().reducer_override(part)

    Pickler(pickled := io.BytesIO()).dump(model)
    return b"".join([pickled.getvalue(), *code])


def _same_shipped(name: str, digest: str) -> ModelFile:
    if (loaded := load_model(name)).digest != digest:
        raise ModelError(f"this worker has another version of the model {name}")
    return loaded


@lru_cache(maxsize=8)
def _from_sources(path: Path, files: tuple[tuple[str, bytes], ...], with_data: bool) -> ModelFile:
    sources = dict(files)
    if len(sources) == 1 or (path.is_file() and _sources(path) == sources):
        return _run(path, sources, with_data)
    with tempfile.TemporaryDirectory() as folder:
        for name, source in files:
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(source)
        return _run(Path(folder, path.name), sources, with_data)


@lru_cache(maxsize=8)
def _from_pickle(pickled: bytes) -> ModelFile:
    import pickle

    return load_model(pickle.loads(pickled))
