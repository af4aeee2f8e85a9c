"""Regression problems from runs, integrators, refinement and bands."""
