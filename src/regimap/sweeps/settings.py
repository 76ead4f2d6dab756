"""How long each cell runs, and what is kept of it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from regimap import limits
from regimap.errors import InputError
from regimap.expressions.evaluate import number
from regimap.files import brief, check_keys
from regimap.models.model import Model


@dataclass(frozen=True)
class Settings:
    """A sweep's settings, with every default filled in."""

    transient: float
    window: float
    max_time: float
    max_period: int
    exponents: int
    outputs: tuple[str, ...] | None = None


SETTINGS = tuple(field.name for field in fields(Settings))


def read_settings(given: Mapping[str, Any], model: Model, origin: str) -> Settings:
    """Check the given settings, and fill in the others."""
    where = f"{origin}: [settings]"
    for key in ("tail", "basins", "inherit"):
        if key in given:
            raise InputError(f"{where} {key} is not supported yet. Remove it.")
    check_keys(given, SETTINGS, where)

    def whole(key: str, default: int, low: int, high: int, why: str = "") -> int:
        if given.get(key) is None:
            return default
        value = number(given[key], f"{where} {key}")
        if isinstance(given[key], bool) or not value.is_integer() or not low <= value <= high:
            raise InputError(
                f"{where} {key} = {brief(given[key])} must be a whole number "
                f"from {low} to {high:.7g}{why}."
            )
        return int(value)

    size = len(model.state)
    transient = whole("transient", 2000, 0, limits.STEPS // 100)
    window = whole("window", 2000, 1, limits.STEPS // 100)
    least = transient + window
    return Settings(
        transient,
        window,
        whole("max_time", 50 * least, least, limits.STEPS, ": it includes transient and window"),
        whole("max_period", 256, 1, limits.PERIOD),
        whole("exponents", size if size <= 4 else 1, 1, size, ", the number of state variables"),
        _outputs(given.get("outputs"), f"{where} outputs"),
    )


def _outputs(names: Any, where: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple | set) or not all(isinstance(n, str) for n in names):
        raise InputError(f'{where} must be a list of names such as ["period"], not {brief(names)}.')
    return tuple(sorted(set(names)))
