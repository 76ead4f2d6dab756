"""From orbits to labels. NumPy in, NumPy out."""
