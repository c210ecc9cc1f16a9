"""The old home of `read_rates`, until its importers use `read_non_negative`."""

from bayeslife._tables.numbers import read_non_negative as read_rates

__all__ = ["read_rates"]
