"""The one expression language: parse, check, differentiate, evaluate."""
