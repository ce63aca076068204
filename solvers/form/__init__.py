"""The one reading of a model, and what can be worked out from its expressions."""
