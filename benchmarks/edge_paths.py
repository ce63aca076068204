"""Send a small model down the paths that only large ones take, by lowering the thresholds."""

import functools
import pkgutil
from contextlib import ExitStack, contextmanager
from importlib import import_module
from unittest.mock import patch

import bimaint.solvers

PATHS = {
    "usual": {},
    "knapsack as MILP": {"MAX_PRICED_ROWS": -1},
    "narrow beams": {"_FIRST_WIDTH": 1, "_FIRST_OPTIONS": 1, "_FEW_STATES": 0, "_LONG_LIST": 2},
    "replies on a grid": {"_SHORT_LIST": -1e9},
    "bounds before replies": {"_QUICK_WORK": 0},
    "no list of replies": {"_MAX_REPLIES": 0, "MAX_CELLS": 0},
    "decision diagram": {"_PLAIN_OPTIONS": 0, "_LARGE_GROUP": 0, "SMALL_TABLE": 4, "FEW_SUMS": 0},
    "boxes of sums": {"_PLAIN_OPTIONS": 0, "_LARGE_GROUP": 0, "SMALL_TABLE": 4, "_MAX_LISTED": 2},
    "merged modules": {"_PLAIN_OPTIONS": 0, "_LARGE_GROUP": 0, "FEW_SUMS": 0, "FEW_GROUPS": 0},
    "many switches": {"_MANY_SWITCHES": 1},
}
_KNAPSACKS = ["knapsack as MILP", "narrow beams"]
_REPLIES = ["replies on a grid", "bounds before replies", "no list of replies"]
_NETWORKS = ["decision diagram", "boxes of sums", "merged modules"]


def paths_for(game):
    """The forced paths that a game may reach."""
    if not game.followers:
        return _KNAPSACKS + _NETWORKS
    if any(x.candidates for follower in game.followers for x in follower.variables):
        return ["many switches"]
    return _KNAPSACKS + _REPLIES + _NETWORKS[:1]


@functools.cache
def _modules():
    found = pkgutil.walk_packages(bimaint.solvers.__path__, "bimaint.solvers.")
    return [import_module(module.name) for module in found]


def holders(threshold):
    """Every module that defines or imports a threshold. It may move, but not vanish unnoticed."""
    modules = [module for module in _modules() if threshold in vars(module)]
    if not modules:
        raise LookupError(f"no module of bimaint.solvers has {threshold}: update edge_paths.py")
    return modules


@contextmanager
def forced(path):
    with ExitStack() as stack:
        for threshold, value in PATHS[path].items():
            for module in holders(threshold):
                stack.enter_context(patch.object(module, threshold, value))
        yield
