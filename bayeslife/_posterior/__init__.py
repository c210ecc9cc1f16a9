"""The log posterior, and the coordinates in which it is nearly normal."""
