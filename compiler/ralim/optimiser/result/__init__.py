"""From the best plan to what the user gets."""
