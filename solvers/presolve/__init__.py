"""Restate a problem so that solvers can be trusted with it, and map the answer back."""
