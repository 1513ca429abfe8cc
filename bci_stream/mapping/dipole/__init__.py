"""One dipole for each sample."""
