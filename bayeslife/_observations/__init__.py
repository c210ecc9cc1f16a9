"""Observed lifetimes in the one form that they all take, and the ways in which they were observed."""
