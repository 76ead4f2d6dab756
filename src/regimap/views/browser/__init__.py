"""The interactive browser: a Panel app over a catalog, and its local server."""
