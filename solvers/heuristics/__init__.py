"""Searches that find points and prove nothing."""
