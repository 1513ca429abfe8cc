"""Anatomy and lead fields."""
