"""Electrode names and positions."""
