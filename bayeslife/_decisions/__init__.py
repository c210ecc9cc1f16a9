"""Forecasts, replacement ages and demonstration tests."""
