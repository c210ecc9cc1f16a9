"""A family at given parameters: its functions and properties, on NumPy arrays."""
