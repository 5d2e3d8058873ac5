"""A Milp into each solver and file format. Nothing here knows what a rule is."""
