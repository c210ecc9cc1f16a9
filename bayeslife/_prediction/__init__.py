"""Predictions, as functions of models and their parameter vectors."""
