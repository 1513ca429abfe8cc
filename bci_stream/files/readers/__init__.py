"""One reader for each family of other programs' files."""
