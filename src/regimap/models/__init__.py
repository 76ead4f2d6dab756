"""What evolves: model files and Python functions."""
