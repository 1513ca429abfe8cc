"""Spatial filters: G_ROI, the scalp filters and stored matrices."""
