"""Checks of a model against its data, as functions of the model and its parameter vectors."""
