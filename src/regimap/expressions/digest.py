"""Short fingerprints, to tell whether two sweeps are the same."""

import hashlib

from regimap.expressions.graph import Node, table


def digest(content: Node | str | bytes | memoryview) -> str:
    """Return a hash of the exact content, the same in every process."""
    if isinstance(content, Node):
        content = ascii(table([content]))
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[
        :24
    ]
