"""Errors, limits, threads and compilation: what every layer needs."""
