"""The store format: create, write a chunk, open."""
