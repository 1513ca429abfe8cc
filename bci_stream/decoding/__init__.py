"""Decoders, light enough for the live process."""
