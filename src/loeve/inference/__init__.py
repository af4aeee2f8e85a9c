"""Sufficient statistics, posteriors and the choice of terms."""
