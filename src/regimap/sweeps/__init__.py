"""In which cells: the grid and the settings."""
