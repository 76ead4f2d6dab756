"""How long each cell runs, and what is kept of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """A sweep's settings, with every default filled in."""

    transient: float
    window: float
    max_time: float
    max_period: int
    exponents: int
    outputs: tuple[str, ...] | None = None
