"""How long each cell runs, and what is kept of it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from regimap import limits
from regimap.errors import InputError, did_you_mean
from regimap.expressions import graph
from regimap.expressions.evaluate import number
from regimap.files import as_text, brief, check_keys
from regimap.models.model import Model
from regimap.sweeps.habitat import Habitat


@dataclass(frozen=True)
class Settings:
    """A sweep's settings, with every default filled in."""

    transient: float
    window: float
    max_time: float
    max_period: int
    exponents: int
    outputs: tuple[str, ...] | None = None
    tail: int = 0
    observed: str | None = None
    sync_tolerance: float = 1e-6
    cluster_tolerance: float = 0.01
    coupling: str = "auto"

    def in_use(self) -> dict[str, Any]:
        """Return the settings by name. Those of a habitat are left out where there is none."""
        unused = _OF_HABITATS if self.observed is None else ()
        return {key: value for key, value in asdict(self).items() if key not in unused}


SETTINGS = tuple(field.name for field in fields(Settings))
_OF_HABITATS = ("observed", "sync_tolerance", "cluster_tolerance", "coupling")


def read_settings(
    given: Mapping[str, Any], model: Model, origin: str, habitat: Habitat | None = None
) -> Settings:
    """Check the given settings, and fill in the others."""
    where = f"{origin}: [settings]"
    for key in ("basins", "inherit"):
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

    sites = habitat.sites if habitat else 1
    size = len(model.state) * sites
    most, why = size, f", the number of state variables{' times sites' if habitat else ''}"
    if 8 * size * size > limits.CELL_BYTES:
        most, why = max(1, limits.CELL_BYTES // (8 * size)), ": more would not fit in memory"
    transient = whole("transient", 2000, 0, limits.STEPS // 100)
    window = whole("window", 2000, 1, limits.STEPS // 100)
    least = transient + window
    tail = whole("tail", 0, 0, least, ", which is transient + window")
    step_bytes = 8 * sites * (len(model.state) + len(model.observe))
    if tail * step_bytes > limits.CELL_BYTES:
        raise InputError(
            f"{where} tail = {tail} takes over {limits.CELL_BYTES >> 30} GiB in each cell, which "
            f"is the limit. Keep at most {limits.CELL_BYTES // step_bytes} states."
        )
    return Settings(
        transient,
        window,
        whole("max_time", 50 * least, least, limits.STEPS, ": it includes transient and window"),
        whole("max_period", 256, 1, limits.PERIOD),
        whole("exponents", size if size <= 4 else 1, 1, most, why),
        _outputs(given.get("outputs"), f"{where} outputs"),
        tail,
        **_of_habitat(given, model, habitat, where),
    )


def _of_habitat(
    given: Mapping[str, Any], model: Model, habitat: Habitat | None, where: str
) -> dict[str, Any]:
    chosen = {key: given[key] for key in _OF_HABITATS if given.get(key) is not None}
    if habitat is None:
        for key in chosen:
            raise InputError(f"{where} {key} needs a habitat. Add a [habitat], or remove it.")
        return {}
    migrants = (x for x, node in model.equations.items() if graph.uses([node], "inflow"))
    chosen.setdefault("observed", next(migrants))
    choices = {"observed": [*model.state, *model.observe], "coupling": ["auto", "direct"]}
    for key, known in choices.items():
        if key in chosen and as_text(chosen[key], f"{where} {key}") not in known:
            hint = did_you_mean(chosen[key], known)
            raise InputError(f"{where} {key} = {brief(chosen[key])} is unknown. {hint}")
    for key, high, rule in (
        ("sync_tolerance", float("inf"), "above 0"),
        ("cluster_tolerance", 1, "between 0 and 1: it is a share of the range"),
    ):
        if key in chosen:
            chosen[key] = number(chosen[key], f"{where} {key}")
            if not 0 < chosen[key] < high:
                raise InputError(f"{where} {key} = {chosen[key]:g} must be {rule}.")
    return chosen


def _outputs(names: Any, where: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple | set) or not all(isinstance(n, str) for n in names):
        raise InputError(f'{where} must be a list of names such as ["period"], not {brief(names)}.')
    return tuple(sorted(set(names)))
