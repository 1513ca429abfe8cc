"""Recordings as delimited text."""
