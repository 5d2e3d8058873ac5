"""The compiler's largest user: it finds plans on a grid, and prices rules."""
