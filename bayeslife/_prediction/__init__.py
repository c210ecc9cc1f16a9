"""Predictions and decisions, as functions of models and their parameter vectors."""
