"""One quantity over one step, as expressions: a map's sample, or a flow's dense output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from regimap.expressions.algebra import ONE, ZERO
from regimap.expressions.graph import Node, Operand, as_node, where
from regimap.simulators.kernels.elementary import at_least, at_most, fma, summand, usually

_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5
CUBIC_ERROR = 0.03  # at most, of the change of the slope over a step
# Chebyshev's quadrature has equal weights. With six points it is exact to the seventh degree.
_CHEBYSHEV = tuple(
    0.5 + side * x
    for x in (0.13331770075835236, 0.2112593268805558, 0.4331234090539103)
    for side in (-1, 1)
)


class Segment(Protocol):
    """What an observer may ask of a quantity, in a map or a flow."""

    def extreme(self) -> Node:
        """Return the value that counts toward its range."""

    def quadrature(self) -> list[Node]:
        """Return values whose plain mean is its mean over the step."""

    def shifted(self, origin: Node) -> Segment:
        """Return the quantity less a constant."""

    def through(self, linear: Callable[[Node], Node]) -> Segment:
        """Return a linear function of the quantity, such as its sum over the sites."""

    def squared(self) -> Segment:
        """Return its square."""

    def added_to(self, integral: Node, length: Node) -> Node:
        """Return a running integral after a step of this length."""


@dataclass(frozen=True)
class Sample:
    """A map's value before a step. With a `factor`, it is their product."""

    value: Node
    factor: Node | None = None  # kept apart, so that a square is added in one rounding

    def _product(self) -> Node:
        return self.value if self.factor is None else self.value * self.factor

    def extreme(self) -> Node:
        return self._product()

    def quadrature(self) -> list[Node]:
        return [self._product()]

    def shifted(self, origin: Node) -> Sample:
        return Sample(self._product() - origin)

    def through(self, linear: Callable[[Node], Node]) -> Sample:
        return Sample(linear(self._product()))

    def squared(self) -> Sample:
        return Sample(self._product(), self._product())

    def added_to(self, integral: Node, length: Node) -> Node:
        if self.factor is None:
            return integral + self.value
        return fma(self.value, self.factor, integral)


@dataclass(frozen=True)
class DenseOutput:
    """A flow's value over a step: the Hermite polynomial through its ends and its slopes there."""

    old: Node
    new: Node
    old_slope: Node  # times the step's length
    new_slope: Node
    quartic: Operand = 0.0  # the coefficient that raises the cubic to the fourth order
    average: Node | None = None  # over the step, if it is known better than the cubic's
    inner: ClassVar[tuple[float, ...]] = ()
    """The shares that cut the step into parts so short that the value turns once in each."""

    def at(self, share: Operand) -> Node:
        """Return the value after this share of the step."""
        rise, rest = self.new - self.old, 1 - as_node(share)
        first = self.old_slope - rise
        inner = rise - self.new_slope - first
        inner = inner if self.quartic == 0.0 else fma(rest, self.quartic, inner)
        return fma(share, fma(rest, fma(share, inner, first), rise), self.old)

    def slope_at(self, share: Operand) -> Node:
        """Return the slope after this share of the step, times the step's length."""
        share, bulge = as_node(share), 6 * (self.new - self.old)
        rest, bulge = 1 - share, bulge - 3 * (self.old_slope + self.new_slope)
        bulge = bulge if self.quartic == 0.0 else fma(2 * (rest - share), self.quartic, bulge)
        return fma(share, fma(rest, bulge, self.new_slope - self.old_slope), self.old_slope)

    def until(self, share: Node) -> DenseOutput:
        """Return the value over the first part of the step."""
        slopes = share * self.old_slope, share * self.slope_at(share)
        return DenseOutput(self.old, self.at(share), *slopes, powers(share, 4)[-1] * self.quartic)

    def parts(self) -> list[DenseOutput]:
        """Return the value between the `inner` shares."""
        if not self.inner:
            return [self]
        shares = (0, *self.inner, 1)
        values = [self.old, *map(self.at, self.inner), self.new]
        slopes = [self.old_slope, *map(self.slope_at, self.inner), self.new_slope]
        return [
            DenseOutput(*values[k : k + 2], *(length * slope for slope in slopes[k : k + 2]))
            for k, length in enumerate(np.diff(shares).tolist())
        ]

    def zero(self) -> Node:
        """Return the share at which a value is 0, if its ends have opposite signs."""
        cubic, share = self.rough(), self.old / (self.old - self.new)
        for curve in (cubic, cubic, *[self] * bool(self.inner)):
            share -= curve.at(share) / curve.slope_at(share)
        return share

    def turns(self) -> Node:
        """Return whether the slope changes its sign."""
        return self.old_slope * self.new_slope < 0

    def turning_share(self) -> Node:
        """Return about where it does."""
        return self.old_slope / (self.old_slope - self.new_slope)

    def extreme(self) -> Node:
        return where(self.turns(), self.at(self.turning_share()), self.old)

    def extreme_beyond(self, low: Node, high: Node) -> Node:
        """Return the same, or any value within a range if it lies within."""
        return self.extreme()

    def rough(self) -> DenseOutput:
        """Return a polynomial of low degree that is near this one."""
        return self

    def quadrature(self) -> list[Node]:
        return [self.at(share) for share in _GAUSS]  # exact for a cubic

    def shifted(self, origin: Node) -> DenseOutput:
        return DenseOutput(self.old - origin, self.new - origin, self.old_slope, self.new_slope)

    def through(self, linear: Callable[[Node], Node]) -> DenseOutput:
        return self.combined([self], lambda one: linear(*one))

    @classmethod
    def combined(
        cls, segments: Sequence[DenseOutput], linear: Callable[[Sequence[Node]], Node]
    ) -> DenseOutput:
        """Return a linear function of several quantities."""
        fields = ((z.old, z.new, z.old_slope, z.new_slope) for z in segments)
        return DenseOutput(*map(linear, zip(*fields, strict=True)))

    @classmethod
    def fitted(cls, ends: DenseOutput, value_at: Callable[[float], Node]) -> DenseOutput:
        """Return a quantity of which the ends, and the values at any share, can be computed."""
        return ends

    def squared(self) -> DenseOutput:
        old, new = self.old, self.new
        return DenseOutput(old * old, new * new, 2 * old * self.old_slope, 2 * new * self.new_slope)

    def added_to(self, integral: Node, length: Node) -> Node:
        mean = fma(self.old_slope - self.new_slope, 1 / 12, (self.old + self.new) * 0.5)
        return fma(length, self.average or mean, integral)


@dataclass(frozen=True)
class Series(DenseOutput):
    """A value over a step that is too long for a cubic: a polynomial in the share of the step."""

    terms: tuple[Node, ...] = ()  # the coefficients of the first and the higher powers
    inner = (0.25, 0.5, 0.75)

    def at(self, share: Operand) -> Node:
        return _horner([self.old, *self.terms], as_node(share))[0]

    def slope_at(self, share: Operand) -> Node:
        if isinstance(share, Node):
            return _horner([self.old, *self.terms], share, 1)[1]
        return self._sum(lambda k: k * share ** (k - 1))

    def until(self, share: Node) -> Series:
        weights = powers(share, len(self.terms))
        terms = tuple(weighted([w], [z]) for w, z in zip(weights, self.terms, strict=True))
        new = self.old + weighted(weights[::-1], self.terms[::-1])
        return Series(
            self.old, new, terms[0], weighted(range(1, len(terms) + 1), terms), terms=terms
        )

    def extreme(self) -> Node:
        # One step of Newton's method on the cubic, and then the vertex of the true parabola.
        share = self.turning_share()
        bulge = 6 * (self.new - self.old) - 3 * (self.old_slope + self.new_slope)
        bend = fma(fma(-2, share, 1), bulge, self.new_slope - self.old_slope)
        share = at_most(at_least(share - fma(-share, share, share) * bulge / bend, 0), 1)
        value, slope, curvature = _horner([self.old, *self.terms], share, 2)
        further = at_most(at_least(slope / curvature * -0.5, -share), 1 - share)
        top = fma(fma(further, curvature, slope), further, value)
        return where(self.turns() & Node("eq", top, top), top, self.old)

    def extreme_beyond(self, low: Node, high: Node) -> Node:
        reach = fma(self.old_slope - self.new_slope, CUBIC_ERROR, self.rough().extreme())
        record = self.turns() & ((reach < low) | (reach > high))
        return usually(~record, self.old, where(record, self.extreme(), self.old))

    def rough(self) -> DenseOutput:
        return DenseOutput(self.old, self.new, self.old_slope, self.new_slope)

    def quadrature(self) -> list[Node]:
        return [self.at(share) for share in _CHEBYSHEV]

    def shifted(self, origin: Node) -> Series:
        return replace(self, old=self.old - origin, new=self.new - origin)

    @classmethod
    def combined(
        cls, segments: Sequence[DenseOutput], linear: Callable[[Sequence[Node]], Node]
    ) -> Series:
        ends = DenseOutput.combined(segments, linear)
        terms = zip(*(z.terms for z in segments if isinstance(z, Series)), strict=True)
        return cls(**vars(ends), terms=tuple(map(linear, terms)))

    @classmethod
    def fitted(cls, ends: DenseOutput, value_at: Callable[[float], Node]) -> Series:
        exponents = np.arange(2, 4 + len(cls.inner))
        conditions = [*(share**exponents for share in (*cls.inner, 1)), exponents]
        values = [*map(value_at, cls.inner), ends.new]
        bends = [
            fma(-share, ends.old_slope, value - ends.old)
            for share, value in zip((*cls.inner, 1), values, strict=True)
        ]
        bends.append(ends.new_slope - ends.old_slope)
        # Rounded, so that every machine writes the same kernel.
        higher = (weighted(line, bends) for line in np.linalg.inv(conditions).round(9).tolist())
        return cls(**vars(ends), terms=(ends.old_slope, *higher))

    def squared(self) -> DenseOutput:
        # By Parseval's identity for Legendre's polynomials, whose coefficients fall fast.
        mean, rise = self._mean(), self.new - self.old
        first = self._sum(lambda k: 3 * k / ((k + 1) * (k + 2)))
        even = fma(rise, 0.5, self.old - mean)
        second = fma(even, 10 / 7, (self.old_slope - self.new_slope) * (1 / 28))
        third = fma(rise, 0.5, -first)
        squares = [z * z for z in (mean, first, second, third)]
        return replace(super().squared(), average=weighted((1, 1 / 3, 1 / 5, 1 / 7), squares))

    def added_to(self, integral: Node, length: Node) -> Node:
        return fma(length, self._mean(), integral)

    def _mean(self) -> Node:
        return self.old + self._sum(lambda k: 1 / (k + 1))

    def _sum(self, weight: Callable[[int], float]) -> Node:
        return weighted([weight(k) for k in range(1, len(self.terms) + 1)], self.terms)


def root(level: Callable[[Node], Node], bracket: Sequence[Node], steps: int = 4) -> Node:
    """Return where a level is 0, by the secant method, given two shares and its value at each."""
    low, before, high, after = bracket
    part = before / (before - after)
    share = fma(part, high - low, low)
    last, last_level = where(part < 0.5, low, high), where(part < 0.5, before, after)
    for _ in range(steps):
        here = level(share)
        change = here * (share - last) / (here - last_level)
        last, last_level = share, here
        share = where(abs(change) < 1, at_most(at_least(share - change, low), high), share)
    return share


def weighted(weights: Sequence[Operand], values: Sequence[Node]) -> Node:
    """Return a weighted sum, in order, without the terms that are known to be 0."""
    total = ZERO
    for weight, value in zip(map(as_node, weights), values, strict=True):
        if weight is ZERO or value is ZERO:
            continue
        if weight is ONE:
            total = value if total is ZERO else total + value
        else:
            total = weight * value if total is ZERO else summand(weight, value, total)
    return total


def powers(x: Node, count: int) -> list[Node]:
    """Return the first powers of a number."""
    found = [x]
    while len(found) < count:
        found.append(found[len(found) // 2] * found[(len(found) - 1) // 2])
    return found


def _horner(coefficients: Sequence[Node], x: Node, derivatives: int = 0) -> list[Node]:
    """Return a polynomial's value, and the next coefficients of its expansion about `x`."""
    sums = [ZERO] * (derivatives + 1)
    for coefficient in reversed(coefficients):
        added = zip(sums, [coefficient, *sums], strict=False)
        sums = [z if own is ZERO else summand(own, x, z) for own, z in added]
    return sums
