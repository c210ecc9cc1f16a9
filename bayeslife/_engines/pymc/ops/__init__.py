"""Formulas as PyTensor operations."""
