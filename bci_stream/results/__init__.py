"""A study's results, from its recordings to one page and one table of trials."""
