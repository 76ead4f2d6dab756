"""Users' text on a terminal."""


def printable(text: str) -> str:
    """Escape control characters: a store may come from anyone, and must not drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
