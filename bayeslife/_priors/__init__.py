"""Default priors, beliefs and the joint prior."""
