"""The loops around a step: over vectors of cells, and for each vector over time."""

from regimap.expressions.graph import Node, walk
from regimap.simulators.instructions import Scope, Value, Writer
from regimap.simulators.program import Program

SIGNATURE = "void @kernel(ptr %rows, i64 %cells, i64 %steps, ptr %record, ptr %hook)"


def across_cells(program: Program, width: int) -> str:
    """Return a kernel that keeps `width` cells in registers while it steps them.

    A short last vector is filled up with copies of its first cell, so there is no scalar
    remainder loop to round differently.
    """
    out = Writer(width)
    places = {
        node: out.let(f"load ptr, ptr {out.element('%rows', index, 'ptr')}")
        for index, node in enumerate(program.rows())
    }
    out.do("br label %cells.loop")
    out.label("cells.loop")
    first = out.let("phi i64 [0, %entry], [%first.next, %finish]")
    present = _lanes_below(out, out.let(f"sub i64 %cells, {first}"))
    places = {node: out.element(place, first) for node, place in places.items()}
    scope: Scope = {node: _load_some(out, place, present) for node, place in places.items()}
    scope = _step_loop(out, program, scope, first, present)
    out.do("br label %finish")
    out.label("finish")
    for node in program.updates:
        _store_some(out, scope[node], places[node], present)
    out.do(f"%first.next = add i64 {first}, {width}")
    more = out.let("icmp slt i64 %first.next, %cells")
    out.do(f"br i1 {more}, label %cells.loop, label %exit")
    out.label("exit")
    out.do("ret void")
    return module(out)


def module(out: Writer) -> str:
    """Wrap a function's body as LLVM source."""
    attributes = f'nounwind "min-legal-vector-width"="{64 * out.width}"'
    body = [f"define {SIGNATURE} {attributes} {{", "entry:", *out.allocations, *out.lines, "}"]
    rarely = '!0 = !{!"branch_weights", i32 1, i32 100000}'
    return "\n".join([*body, *out.declarations, rarely, ""])


def _lanes_below(out: Writer, count: str) -> str:
    numbers = ", ".join(f"i64 {lane}" for lane in range(out.width))
    return out.let(f"icmp slt {out.of('i64')} <{numbers}>, {out.splat(count, 'i64')}")


def _load_some(out: Writer, place: str, present: str) -> Value:
    filler = out.splat(out.let(f"load double, ptr {place}"), "double")
    arguments = ("ptr", place), (out.of("i1"), present), (out.vector, filler)
    return Value(out.call(out.vector, f"llvm.masked.load.v{out.width}f64.p0", *arguments), "double")


def _store_some(out: Writer, value: Value, place: str, present: str) -> None:
    arguments = (out.vector, out.cast(value, "double")), ("ptr", place), (out.of("i1"), present)
    out.call("void", f"llvm.masked.store.v{out.width}f64.p0", *arguments)


def _step_loop(out: Writer, program: Program, scope: Scope, first: str, present: str) -> Scope:
    """Step until `%steps` are done or no lane is active, and return the rows' last values."""

    def nothing(node: Node) -> None:
        return None

    varying = program.varying()
    out.compute((node for node in walk(program.roots()) if node not in varying), scope, nothing)
    before = out.block
    out.do("br label %time")
    out.label("time")
    step = out.let(f"phi i64 [0, %{before}], [%step.next, %again]")
    for index, node in enumerate(program.updates):
        phi = f"phi {out.vector} [{scope[node].text}, %{before}], [%new{index}, %again]"
        scope[node] = Value(out.let(phi), "double")
    more = out.let(f"icmp slt i64 {step}, %steps")
    if program.active is not None:
        out.compute([program.active], scope, nothing)
        more = out.let(f"and i1 {more}, {out.any(out.cast(scope[program.active], 'i1'))}")
    out.do(f"br i1 {more}, label %step, label %stepped")
    out.label("step")
    out.compute(program.roots(), scope, nothing)
    for index, value in enumerate(program.recorded):
        line = out.let(f"add i64 {out.let(f'mul i64 {step}, {len(program.recorded)}')}, {index}")
        place = out.element(out.element("%record", first), out.let(f"mul i64 {line}, %cells"))
        _store_some(out, scope[value], place, present)
    for index, value in enumerate(program.updates.values()):
        new = out.cast(scope[value], "double")
        out.do(f"%new{index} = bitcast {out.vector} {new} to {out.vector}")
    out.do("br label %again")
    out.label("again")
    out.do(f"%step.next = add i64 {step}, 1")
    out.do("br label %time")
    out.label("stepped")
    return scope
