"""Telling the brain's signal from muscle, movement, bad contacts and noise."""
