"""Models compiled to vector code. NumPy in, NumPy out."""
