"""The flags that choose a picture. Each is an argument of `plot` or `plot_cell`, by name."""

import argparse
import re
from typing import Any

from regimap.errors import InputError

_PAIRS = {"metavar": "AXIS=VALUE", "action": "extend", "nargs": "+"}
OF_SWEEP: dict[str, dict[str, Any]] = {
    "x": {"metavar": "NAME", "help": "what runs across (default: the sweep's choice)"},
    "y": {"metavar": "NAME", "help": "what runs up: an axis, an output, x_tail or share"},
    "color": {"metavar": "NAME", "help": "the output or label to colour by, such as lyapunov"},
    "facet": {"metavar": "AXIS", "help": "one panel for each value of this axis; '' for none"},
    "mask": {"metavar": "CONDITION", "help": "black out the cells where it holds; '' for none"},
    "mask_label": {"metavar": "TEXT", "help": "the mask's legend entry (default: the condition)"},
    "select": {**_PAIRS, "help": "hold an axis at its nearest value; AXIS=A,B,C keeps several"},
    "curves": {"action": "store_true", "default": None, "help": "draw the bifurcation curves"},
}
OF_CELL: dict[str, dict[str, Any]] = {
    "cell": {**_PAIRS, "help": "draw the nearest cell"},
    "kind": {
        "help": "snapshot, spacetime, profiles, portrait, series, nullclines, section, return_map, "
        "site_regimes, site_frequency or animation "
        "(default: what suits the habitat; animation for a .gif)"
    },
    "variable": {
        "metavar": "NAME",
        "nargs": "+",
        "help": "what to show; up to 3 in a portrait",
    },
    "sites": {"metavar": "SITE", "nargs": "+", "help": "sites to single out; ROW,COL on a torus"},
    "duration": {"metavar": "TIME", "type": float, "help": "how many steps, or how long, to show"},
    "from_start": {
        "action": "store_true",
        "default": None,
        "help": "show the run from its initial condition",
    },
}
TITLE: dict[str, dict[str, Any]] = {
    "title": {"metavar": "TEXT", "help": "replaces the sweep's title"}
}
OF_STYLE: dict[str, dict[str, Any]] = {
    "colors": {
        **_PAIRS,
        "metavar": "ENTRY=COLOUR",
        "help": "recolour legend entries, as chaotic=red 'period 2=#2b7bd0' mask=white",
    },
    "cmap": {"metavar": "NAME", "help": "a Matplotlib colour map for the colour bar"},
    "vmin": {"metavar": "NUMBER", "type": float, "help": "the colour bar's lower end"},
    "vmax": {"metavar": "NUMBER", "type": float, "help": "the colour bar's upper end"},
    "legend": {"choices": ("right", "below"), "help": "its side (default: where it fits best)"},
    "figsize": {"metavar": "INCHES", "nargs": "+", "help": "width and height, as 3.35 2.8"},
    "subtitle": {
        "metavar": "TEXT",
        "nargs": "?",
        "const": True,
        "help": "replaces the fixed values under the title; with no text, states them all",
    },
}
_OMITTED = {
    "legend": "no legend or colour bar",
    "subtitle": "nothing under the title",
    "curves": "no curves, whatever the sweep's [plot] says",
}


def flag(name: str) -> str:
    """Spell an argument's name as a flag."""
    return f"--{name.replace('_', '-')}"


def declare(parser: argparse.ArgumentParser, heading: str, flags: dict[str, Any]) -> None:
    """Add one of the tables above to a command."""
    group = parser.add_argument_group(heading)
    for name, declaration in flags.items():
        group.add_argument(flag(name), **declaration)
        if name in _OMITTED:
            look: dict[str, Any] = {"dest": name, "action": "store_const", "const": False}
            group.add_argument(flag(f"no_{name}"), help=_OMITTED[name], **look)


def given(args: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    """Return those of `flags` that the user gave, as Python would pass them."""
    found = {name: value for name in flags if (value := getattr(args, name)) is not None}
    for name in found.keys() & {"select", "cell"}:
        # Pairs may be parted by commas too, as Python and our own messages write them.
        pairs = [p for text in found[name] for p in re.split(r",(?=[^,]+=)", text.rstrip(","))]
        found[name] = dict(_pair(flag(name), text) for text in pairs)
    if "variable" in found:
        found["variable"] = " ".join(found["variable"]).replace(",", " ").split()
    if "sites" in found:
        found["sites"] = [_site(text) for text in found["sites"]]
    if "colors" in found:
        found["colors"] = dict(map(_colour, found["colors"]))
    if "figsize" in found:
        found["figsize"] = _size(" ".join(found["figsize"]))
    return found


def _colour(text: str) -> tuple[str, str]:
    entry, _, colour = text.rpartition("=")
    if not entry:
        raise InputError(f'--colors has "{text}". Write ENTRY=COLOUR, such as chaotic=red.')
    return entry.strip(), colour.strip()


def _size(text: str) -> list[float]:
    try:
        return [float(inches) for inches in re.split(r"[ ,x]+", text)]
    except ValueError:
        raise InputError(f'--figsize has "{text}". Write inches, such as 3.35 2.8.') from None


def _site(text: str) -> int | tuple[int, ...]:
    try:
        place = tuple(map(int, text.split(",")))
    except ValueError:
        raise InputError(f'--sites has "{text}". Write a whole number, or ROW,COL.') from None
    return place if len(place) > 1 else place[0]


def _pair(where: str, text: str) -> tuple[str, float | list[float]]:
    name, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f'{where} has "{text}". Write AXIS=NUMBER, such as r=3.5.') from None
    return name.strip(), numbers if len(numbers) > 1 else numbers[0]
