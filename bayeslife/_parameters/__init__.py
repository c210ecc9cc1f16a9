"""A model's parameters, and the family's values that they give on each row."""
