"""The Sets and Params that a model declares. docs/model-files.md has the rules."""
