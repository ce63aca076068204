"""Solve the gate's cases with the bimaint of one checkout. Run: gate_worker.py CHECKOUT CASES

Each line of standard input asks for a case, and each line of standard output answers, in JSON.
Only bimaint's public interface is used, so that a checkout of any age will do.
"""

import csv
import functools
import gc
import gzip
import json
import os
import resource
import runpy
import sys
from contextlib import contextmanager, nullcontext
from importlib.util import spec_from_file_location
from pathlib import Path


class CheckoutFinder:
    """Imports bimaint from a checkout, whichever one is installed."""

    def __init__(self, checkout):
        self._folders = {"bimaint": checkout / "src" / "bimaint"}
        self._folders |= {f"bimaint.{n}": checkout / n for n in ("solvers", "models", "data")}

    def find_spec(self, name, path=None, target=None):
        if name not in self._folders:
            return None
        return spec_from_file_location(name, self._folders[name] / "__init__.py")


CHECKOUT, CASES = (Path(argument).resolve() for argument in sys.argv[1:])
sys.meta_path.insert(0, CheckoutFinder(CHECKOUT))

import described as descriptions  # noqa: E402
import edited_contracts  # noqa: E402
import plants  # noqa: E402
import pyomo.environ as pyo  # noqa: E402
import small_problems  # noqa: E402
from pyomo.core.base.constraint import ConstraintData  # noqa: E402
from restated import Restated, restatements  # noqa: E402

from bimaint import build_model, read_plant, solve  # noqa: E402
from bimaint.mps import read_mps  # noqa: E402


@functools.cache
def _json(name):
    data = (CASES / name).read_bytes()
    return json.loads(gzip.decompress(data) if name.endswith(".gz") else data)


def _script(path):
    return runpy.run_path(str(path))


# Each of these yields (name, model, whether ties are pessimistic) for the solves of one case.


def plant(file, model, *flags):
    name = " ".join([Path(file).stem, *flags])
    yield name, build_model(read_plant(CASES / file), model), "pessimistic" in flags


def generated(model, size, *flags):
    data = plants.generate(size, crews=4 * (model == "allowance"), **dict.fromkeys(flags, True))
    yield " ".join([f"{model}_{size}", *flags]), build_model(data, model), False


def edit(name, size):
    abstract = _script(CASES / "edits" / f"{name}.py")["model"]
    yield f"{name}_{size}", abstract.create_instance(f"{CASES}/edits/{name}_{size}.dat"), False


def contract(change, seed, *flags):
    name = " ".join([f"contract {change} {seed}", *flags])
    yield name, edited_contracts.build(change, 60, seed), "pessimistic" in flags


def allocation(number):
    data = _json("networks/redundancy_allocation.json")
    case = data["instances"][number]
    case = case | {"paths": data["systems"][case["system"]]["minimal_paths"]}
    yield f"allocation {number}", _script(CASES / "networks/allocation.py")["build"](case), False


def described(collection, number):
    case = _json(f"bilevel/{collection}.json")[number]
    yield case["name"], descriptions.build(case), False


def mps(name):
    with (CASES / "mps/expected.csv").open(newline="") as file:
        aux = next(case["aux"] for case in csv.DictReader(file) if case["mps"] == name)
    yield name, read_mps(CASES / "mps" / name, CASES / "mps" / aux), False


def application(name, size, seed):
    path = Path(__file__).with_name("application_models") / f"{name}.py"
    if not path.exists():
        path = CASES / "applications" / path.name
    yield f"{name} {size} {seed}", _script(path)["build"](size, seed), False


def restated(seed):
    kind = small_problems.KINDS[seed % len(small_problems.KINDS)]
    problem, best = small_problems.draw(kind, seed)
    for way, ways, style in restatements(problem, best, seed):
        yield f"{seed} {kind}, {way}", Restated(problem, ways, style).model, kind == "pessimistic"


def mpec(name):
    problem = _json("mpec/macmpec.json.gz")[name]
    yield name, _script(CASES / "mpec/model.py")["build"](problem), False


def processor_seconds():
    """The time of this process and of the children that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


@contextmanager
def counting_reads(answer, model):
    """Pyomo's `body`, `lb` and `ub` go through `to_bounded_expression` too, and so count."""
    original, reads = ConstraintData.to_bounded_expression, 0

    def counted(*arguments, **keywords):
        nonlocal reads
        reads += 1
        return original(*arguments, **keywords)

    rows = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    ConstraintData.to_bounded_expression = counted
    try:
        yield
    finally:
        ConstraintData.to_bounded_expression = original
        answer["passes"] = reads / rows if rows else None


def answers(case, time_limit, passes):
    for name, model, pessimistic in globals()[case[0]](*case[1:]):
        answer = {"name": name, "objective": None, "hazard": None, "tolerance": None}
        started = processor_seconds()
        try:
            with counting_reads(answer, model) if passes else nullcontext():
                result = solve(model, time_limit=time_limit, pessimistic=pessimistic)
        except Exception as error:  # The gate reports it, and goes on.
            answer |= {"status": "error", "method": "", "message": repr(error)}
        else:
            fields = "status", "objective", "hazard", "tolerance", "method", "message"
            answer |= {field: getattr(result, field) for field in fields}
        yield answer | {"seconds": processor_seconds() - started}


def main():
    # Whatever a solver prints must not get among the answers.
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        request, modules = json.loads(line), len(sys.modules)
        gc.collect()
        gc.freeze()  # Or a full collection of earlier cases would be charged to some later one.
        found = list(answers(**request))
        if len(sys.modules) > modules:  # Imports are not to be timed.
            found = list(answers(**request))
        print(json.dumps(found), file=channel, flush=True)


if __name__ == "__main__":
    main()
