"""The Pyomo transformations `bimaint.kkt` and `bimaint.duality`."""
