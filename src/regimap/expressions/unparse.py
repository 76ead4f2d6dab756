"""Expressions back to text that parses to the very same expressions."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import count

from regimap.expressions.graph import Node, walk

_CHOICE, _NOT, _COMPARISON, _NEGATION, _POWER, _ATOM = 0, 3, 4, 7, 8, 9
_INFIX = {
    **{"or": ("or", 1), "and": ("and", 2)},
    **{"lt": ("<", 4), "le": ("<=", 4), "eq": ("==", 4), "ne": ("!=", 4)},
    **{"add": ("+", 5), "sub": ("-", 5), "mul": ("*", 6), "div": ("/", 6), "pow": ("^", 8)},
}
_LINE = 70


def unparse(roots: Sequence[Node], taken: Collection[str] = ()) -> tuple[list[str], dict[str, str]]:
    """Return a formula for each root, and the definitions that they use.

    What is shared or long gets a definition, named apart from `taken`, so that the text grows
    no faster than the graph.
    """
    order = walk(roots)
    uses = Counter([*roots, *(arg for node in order for arg in node.args)])
    fresh = (name for i in count(1) if (name := f"part{i}") not in taken)
    spelled: dict[Node, tuple[str, int]] = {}
    definitions = {}
    for node in order:
        text, rank = _spell(node, [spelled[arg] for arg in node.args])
        if node.args and (uses[node] > 1 or (len(text) > _LINE and node not in roots)):
            name = next(fresh)
            definitions[name] = text
            text, rank = name, _ATOM
        spelled[node] = text, rank
    return [spelled[root][0] for root in roots], definitions


def _spell(node: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
    """Return a node's text, and how tightly it binds."""

    def arg(i: int, least: int) -> str:
        return args[i][0] if args[i][1] >= least else f"({args[i][0]})"

    if node.op in _INFIX:
        sign, rank = _INFIX[node.op]
        left = rank + 1 if rank in (_COMPARISON, _POWER) else rank
        return f"{arg(0, left)} {sign} {arg(1, rank + 1)}", rank
    match node.op:
        case "const" if not math.isfinite(node.value):
            # As a quotient, because a user's own name may hide "inf".
            return f"({(node.value > 0) - (node.value < 0)} / 0)", _ATOM
        case "const":
            text = repr(node.value).removesuffix(".0")
            return text, _NEGATION if text[0] == "-" else _ATOM
        case "name":
            return node.value, _ATOM
        case "neg":
            return f"-{arg(0, _NEGATION)}", _NEGATION
        case "not":
            return f"not {arg(0, _NOT)}", _NOT
        case "where":
            return f"{arg(1, 1)} if {arg(0, 1)} else {arg(2, _CHOICE)}", _CHOICE
    return f"{node.op}({', '.join(text for text, _ in args)})", _ATOM
