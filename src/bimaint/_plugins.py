"""Put bimaint into Pyomo's factories without importing Pyomo before the user does."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_PYOMO = "pyomo.environ"


def register_with_pyomo() -> None:
    """Register now if Pyomo is loaded, else as soon as it is."""
    if _PYOMO in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterPyomoLoads())


def _register() -> None:
    from pyomo.core import TransformationFactory
    from pyomo.opt import SolverFactory

    def kkt(**options: object) -> object:
        return import_module("bimaint.solvers.transformations.kkt").KKTTransformation(**options)

    def duality(**options: object) -> object:
        module = import_module("bimaint.solvers.transformations.duality")
        return module.DualityTransformation(**options)

    def solver(**options: object) -> object:
        return import_module("bimaint.solvers.pyomo_solver").BilevelSolver(**options)

    TransformationFactory.register("bimaint.kkt", "Replace followers by their KKT conditions")(kkt)
    TransformationFactory.register("bimaint.duality", "Replace followers by duality")(duality)
    SolverFactory.register("bimaint", "Solve a bilevel model and certify the answer")(solver)


class _AfterPyomoLoads(MetaPathFinder):
    """A one-time import hook; only the `pyomo` command has entry points for plugins."""

    def __init__(self) -> None:
        self._searching = False

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname != _PYOMO or self._searching:
            return None
        self._searching = True
        try:
            spec = find_spec(fullname)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_then_register(module: ModuleType) -> None:
                load(module)
                sys.meta_path.remove(self)
                _register()

            spec.loader.exec_module = load_then_register  # type: ignore[method-assign]
        return spec
