"""Runs, their checks, and the file readers."""
