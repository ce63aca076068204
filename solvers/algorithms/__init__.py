"""Algorithms on arrays. Nothing here knows Pyomo."""
