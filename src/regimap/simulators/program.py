"""A program: what one step does to the rows of numbers that each cell carries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from regimap.expressions.graph import Node, walk, where
from regimap.simulators.elementary import expand


def row(array: str, index: int = 0) -> Node:
    """Return the node that reads `array[index]`, whose last axis runs over cells."""
    return Node("row", value=(array, index))


def rows(array: str, count: int) -> list[Node]:
    """Return the nodes that read an array's first rows."""
    return [row(array, index) for index in range(count)]


@dataclass(frozen=True)
class Program:
    """New values for some rows, all computed from the old values.

    With `active`, a cell changes only while that holds, and the kernel stops when none does.
    The `recorded` values of every step go to the array `record`, with axes step, value, cell.
    """

    updates: Mapping[Node, Node]
    active: Node | None = None
    recorded: Sequence[Node] = ()

    def roots(self) -> list[Node]:
        """List everything that a step computes."""
        return [*self.updates.values(), *self.recorded, *filter(None, [self.active])]

    def rows(self) -> list[Node]:
        """List the rows that are written or read, in the order that a kernel takes them."""
        return [node for node in walk([*self.updates, *self.roots()]) if node.op == "row"]

    def varying(self) -> set[Node]:
        """Return the nodes that can change from one step to the next."""
        found = set(self.updates)
        for node in walk(self.roots()):
            if not found.isdisjoint(node.args):
                found.add(node)
        return found

    def lowered(self) -> "Program":
        """Return the same program in the operations that the code generator knows."""
        varying = self.varying()
        new: dict[Node, Node] = {}
        for node in walk(self.roots()):
            rebuilt = Node(node.op, *(new[arg] for arg in node.args), value=node.value)
            new[node] = expand(rebuilt, node in varying)
        active = self.active and new[self.active]
        updates = {
            target: where(active, new[value], target) if active else new[value]
            for target, value in self.updates.items()
        }
        return Program(updates, active, [new[value] for value in self.recorded])
