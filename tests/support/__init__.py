"""What the tests share: small grids, random rules, and a brute-force optimiser."""
