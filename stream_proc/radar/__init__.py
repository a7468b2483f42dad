"""What a radar is: its parameters, its path, the ground under it, and the design formulas."""
