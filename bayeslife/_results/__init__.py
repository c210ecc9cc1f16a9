"""Estimates and posteriors, and what they predict."""
