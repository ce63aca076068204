"""`Work` stands in algorithms/best_first.py."""

from bimaint.solvers.algorithms.best_first import Work

__all__ = ["Work"]
