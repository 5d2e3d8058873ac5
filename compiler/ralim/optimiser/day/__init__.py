"""Many times, linked by rules: a layer over the optimiser of one time."""
