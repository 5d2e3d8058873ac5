"""Rule IR to symbolic, data-free families of constraints."""
