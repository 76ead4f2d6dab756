"""Apply `--set KEY=VALUE` to a sweep file's tables."""

import re
from collections.abc import Sequence
from typing import Any

from regimap.errors import InputError, brief, did_you_mean
from regimap.files import parse_toml
from regimap.models.model import Model
from regimap.sweeps.habitat import KEYS, SWEPT, YIELDING_KEYS, replaced_by
from regimap.sweeps.settings import SETTINGS, YIELDING

_TABLES = ("grid", "habitat", "settings", "plot")


def override(tables: dict[str, dict[str, Any]], overrides: Sequence[str], model: Model) -> None:
    """Change the tables in place. A replaced axis keeps its position."""
    written = set(tables["habitat"])
    for text in overrides:
        where = f"--set {brief(text)}"
        key, _, spelled = (part.strip() for part in text.partition("="))
        if not key or not spelled:
            raise InputError(f"{where}: write KEY=VALUE, as in --set window=4000.")
        path = key.split(".")
        if len(path) == 1 or path[0] not in _TABLES:
            path.insert(0, _owner(path[0], tables, model, where))
        table, name, *inner = path
        value = _value(spelled, where)
        if table == "habitat" and f"habitat_{name}" in tables["grid"]:
            raise InputError(f"{where}: [grid] sets the {name}. Write habitat_{name}={spelled}.")
        if inner:
            may_be_new = (table, name) in (("plot", "colors"), *(("settings", k) for k in YIELDING))
            old = tables[table].get(name, {} if may_be_new else None)
            if not isinstance(old, dict) or len(inner) > 1:
                raise InputError(f'{where}: "{name}" is not a range. Give its whole value.')
            rival = {"num": "step", "step": "num"}.get(inner[0])
            value = {k: v for k, v in old.items() if k != rival} | {inner[0]: value}
        tables[table][name] = value
        if table == "habitat":  # Other links take the place of the file's, with their keys.
            written.discard(name)
            for key in written.intersection(replaced_by(name, value)):
                tables[table].pop(key, None)
        if table == "grid" and not isinstance(value, list | dict):
            # It is no longer an axis, so the picture has to choose another.
            for role in ("x", "y", "facet"):
                if tables["plot"].get(role) == name:
                    del tables["plot"][role]


def _owner(key: str, tables: dict[str, dict[str, Any]], model: Model, where: str) -> str:
    known = {"grid": [*tables["grid"], *model.defaults, "seed"], "settings": [*SETTINGS]}
    if tables["habitat"]:
        known |= {"grid": [*known["grid"], *SWEPT], "habitat": [*KEYS]}
    owners = [table for table, keys in known.items() if key in keys]
    if len(owners) > 1 and key not in (*YIELDING, *YIELDING_KEYS):
        spellings = " or ".join(f"{table}.{key}" for table in owners)
        raise InputError(f'{where}: "{key}" is ambiguous. Write {spellings}.')
    if owners:
        return owners[0]
    names = list(dict.fromkeys(name for keys in known.values() for name in keys))
    hint = did_you_mean(f"{key}_0" if key in model.state else key, names)
    if key in (*KEYS, *SWEPT):
        hint = "It needs a [habitat]."
    raise InputError(f'{where}: "{key}" is neither a setting nor known to {model.name}. {hint}')


def _value(text: str, where: str) -> Any:
    if "\n" in text:
        raise InputError(f"{where}: write the value on one line.")
    if re.fullmatch(r"[-+\d.]+(,[-+\d.]+)+", text):
        raise InputError(f"{where}: write a decimal as 0.5, and a list in brackets, as [1, 2].")
    if re.fullmatch(r"[-+\d.e]+(:[-+\d.e]+)+", text):
        example = "'{ start = 0, stop = 1, num = 20 }'"
        raise InputError(f"{where}: write a range as a table in quotes, such as {example}.")
    try:
        return parse_toml(f"value = {text}", where)["value"]
    except InputError:
        if text[0] in "[{\"'":
            raise
        try:
            return float(text)
        except ValueError:
            return text  # A formula whose quotes the shell took.
