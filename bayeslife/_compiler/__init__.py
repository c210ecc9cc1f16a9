"""Traced formulas as vector machine code, through llvmlite."""
