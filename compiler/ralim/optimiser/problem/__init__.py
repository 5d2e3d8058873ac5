"""What a plan is, whether it is legal, and what it is worth."""
