"""Regions for the filter, chosen from a source map."""
