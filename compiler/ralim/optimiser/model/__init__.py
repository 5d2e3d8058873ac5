"""A perimeter's MILP."""
