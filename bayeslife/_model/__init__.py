"""A model: a family, formulas and priors, bound to observations."""
