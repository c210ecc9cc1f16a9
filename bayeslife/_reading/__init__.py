"""From a table's columns to `Observations`."""
