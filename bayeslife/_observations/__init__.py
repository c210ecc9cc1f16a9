"""Observed lifetimes: reading them from a table, and estimates that assume no family."""
