"""Decide which groups to merge: those that small rows tie together, and independent modules."""

import math
from collections import Counter, defaultdict

from bimaint.graphs import DisjointSets
from bimaint.solvers.base.method import Declined
from bimaint.solvers.tabulated.nonseparable.graph import reachable
from bimaint.solvers.tabulated.nonseparable.model import OuterModel
from bimaint.solvers.tabulated.nonseparable.networks import as_diagram
from bimaint.solvers.tabulated.nonseparable.outer import (
    Affine,
    NetworkHazard,
    Node,
    SeparableSum,
    in_order,
    nonlinear_sums,
    sums_in,
)
from bimaint.solvers.tabulated.options import tying_rows

FEW_SUMS = 3
"""Branching on up to this many sums is quicker than listing their groups' combinations."""
FEW_GROUPS = 14
"""A system of up to this many groups is searched along its decision diagram as it is."""

_FEW_SHARED = 4
_MAX_SET = 300
_MAX_MODULE = 40_000
_MAX_REPLIES = 300_000


def merge_tied(model: OuterModel, most: int, rows: list[list[int]]) -> None:
    """Merge each set of groups that these rows connect, in an order that closes rows early."""
    neighbours: dict[int, list[int]] = defaultdict(list)
    for groups in rows:
        for group in groups:
            neighbours[group] += groups
    sets = DisjointSets(max(neighbours, default=0) + 1, rows).sets(neighbours)
    hubs = [max(each, key=lambda g: len(neighbours[g])) for each in sets if len(each) <= _MAX_SET]
    model.merge([reachable([hub], neighbours.__getitem__) for hub in hubs], most)


def reduce_modules(model: OuterModel, *, entirely: bool) -> None:
    """Merge the innermost modules, round by round, until a search can take what is left.

    `entirely` goes on until no outer function is left, as a search on replies needs.
    """
    failed: set[frozenset[int]] = set()
    while True:
        roots = model.roots if entirely else [model.roots[0], *model.roots[len(model.goals) :]]
        nonlinear = nonlinear_sums(roots)
        if not entirely and (len(nonlinear) <= FEW_SUMS or _is_small_system(model, roots)):
            return
        sums = [list(node.tables) for node in nonlinear if len(node.tables) > 1]
        if not entirely:
            sums = _unshared(sums)
        for candidates in (sums, _innermost_networks(model, roots, entirely)):
            sets = [each for each in _disjoint(model, candidates) if frozenset(each) not in failed]
            too_large = model.merge(sets, _MAX_REPLIES if entirely else _MAX_MODULE)
            failed |= set(map(frozenset, too_large))
            if len(too_large) < len(sets):
                break
        else:
            return


def merge_levels(model: OuterModel, most: int) -> None:
    """Merge each level's groups into one. Raises `Declined` if a list passes `most`."""
    if len(model.groups) > _MAX_SET:
        raise Declined(f"{len(model.groups):,} tables are too many to list their combinations")
    merge_tied(model, most, tying_rows(model.options))
    for objective in model.options.form.objectives:
        own = [
            group for group, each in sorted(model.groups.items()) if each.level == objective.level
        ]
        if own and model.merge([own], most):
            raise Declined(f"{objective.owner} has too many undominated plans to list")


def _unshared(sums: list[list[int]]) -> list[list[int]]:
    """Sums that share groups, as scenarios do, are merged only if they are one small module."""
    uses, found = Counter(group for groups in sums for group in groups), []
    for groups in sums:
        counts = {uses[group] for group in groups}
        if counts == {1} or (len(counts) == 1 and len(groups) <= _FEW_SHARED):
            found.append(groups)
    return found


def _is_small_system(model: OuterModel, roots: list[Node]) -> bool:
    tops = {
        each for root in roots for each in (root.arguments if isinstance(root, Affine) else [root])
    }
    if len(model.groups) > FEW_GROUPS:
        return False
    tops = {top for top in tops if not isinstance(top, SeparableSum)}
    # A function of only a few of the groups is a module, as one subsystem in one mission is.
    sizes = (len({group for each in sums_in([top]) for group in each.tables}) for top in tops)
    if len(tops) > 1 and 2 * max(sizes) <= len(model.groups):
        return False
    return all(any(as_diagram(each, {}) for each in (top, *top.arguments)) for top in tops)


def _innermost_networks(model: OuterModel, roots: list[Node], entirely: bool) -> list[list[int]]:
    """Return the groups under each operation whose arguments are single tables, if they are few."""
    found = []
    for node in in_order(roots):
        if isinstance(node, SeparableSum | Affine) or (node in roots and not entirely):
            continue
        if isinstance(node, NetworkHazard) and node.groups:
            found.append(node.groups)
        elif all(
            isinstance(each, SeparableSum) and len(each.tables) <= 1 for each in node.arguments
        ):
            groups = sorted({group for each in sums_in([node]) for group in each.tables})
            if math.prod(len(model.groups[group].options) for group in groups) <= _MAX_MODULE:
                found.append(groups)
    return found


def _disjoint(model: OuterModel, sets: list[list[int]]) -> list[list[int]]:
    """Take the smallest sets first, without those that overlap one before or that mix levels."""
    taken: set[int] = set()
    found = []
    for groups in sorted(sets, key=len):
        if taken.isdisjoint(groups) and len({model.groups[group].level for group in groups}) == 1:
            taken.update(groups)
            found.append(groups)
    return found
