"""Decoding the text files that people save, and writing results safely."""
