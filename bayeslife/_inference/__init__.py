"""Optimisation and sampling."""
