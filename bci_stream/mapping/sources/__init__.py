"""sLORETA maps, and the regions chosen from them."""
