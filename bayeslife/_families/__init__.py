"""Lifetime families, each written once against ``xp``."""
