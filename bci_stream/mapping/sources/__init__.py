"""sLORETA maps, and the test of a contrast on the cortex."""
