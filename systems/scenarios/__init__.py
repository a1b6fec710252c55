"""Scenario files: their schema, their formulas, and the built-in ones."""
