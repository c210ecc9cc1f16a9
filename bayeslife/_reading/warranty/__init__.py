"""Warranty charts."""
