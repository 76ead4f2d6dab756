"""A model: equations for one site, with their defaults."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from regimap.expressions.graph import Node


@dataclass(frozen=True, eq=False)
class Model:
    """Equations, defaults and labels. Definitions are already substituted in every node."""

    name: str
    kind: str
    state: dict[str, float]
    equations: dict[str, Node]
    parameters: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    periodic: dict[str, Node] = field(default_factory=dict)
    observe: dict[str, Node] = field(default_factory=dict)
    labels: dict[str, dict[str, Node]] = field(default_factory=dict)
    title: str = ""
    source: str = ""
    text: str = ""
    function: Callable[..., Any] | None = None
