"""Tables as users have them, and the numbers, labels and dates in their cells."""

from bayeslife._tables.sources import read_table
from bayeslife._tables.table import Column, Table

__all__ = ["Column", "Table", "read_table"]
