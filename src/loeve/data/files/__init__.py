"""Decoding and parsing behind `loeve.read`."""
