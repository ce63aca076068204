"""Bilevel problems solved globally on SCIP, from their Pyomo expressions."""
