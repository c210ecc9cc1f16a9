"""Estimates, posteriors and averages: their display and their files."""
