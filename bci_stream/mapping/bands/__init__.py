"""Band maps on the scalp, and the best set of electrodes."""
