"""How large an input may be. Beyond these, it is refused at once and never hangs."""

FILE_BYTES = 16 * 2**20
EXPRESSION_CHARACTERS = 100_000
EXPRESSION_DEPTH = 1000
"""Operations inside one another, in one expression. A sum of n terms is n deep."""
BRACKET_DEPTH = 100
OPERATIONS = 50_000
"""Distinct operations in a model, after its definitions are substituted."""
AXIS_LENGTH = 10**8
AXES = 30
CELLS = 10**13
STEPS = 10**15
TIMES = (1e-30, 1e30)
"""The shortest and the longest window of a flow."""
PERIOD = 10**6
SEED = 2**53
"""Seeds travel as float64, which holds every whole number up to this."""
TRACED_OPERATIONS = 5000
"""A Python function that takes more stays opaque, and keeps its loops."""
SITES = 2**22
LINKS = 5 * 10**7
"""Links that are listed one by one: those of a matrix, and random ones."""
KERNEL = 2**22
"""Offsets in the box around a closed habitat's kernel, all of which count in its weights."""
CELL_BYTES = 2**30
"""One cell's tails, and likewise its tangent vectors."""
