"""The ways of observing lifetimes beyond censoring and late entry, one a module."""
