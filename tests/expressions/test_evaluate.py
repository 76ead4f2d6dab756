"""An element's bits are its own, and draws follow the published generator."""

import zlib

import numpy as np
import pytest
from scipy import stats

from regimap.expressions.evaluate import evaluate
from regimap.expressions.graph import FUNCTIONS
from regimap.expressions.parse import parse
from regimap.expressions.random import draw, philox


@pytest.mark.parametrize("text", [*(f"{f}(x)" for f in FUNCTIONS), "x^y", "x^2", "atan2(x, y)"])
def test_bits_do_not_depend_on_length_position_or_stride(text):
    x = np.random.default_rng(1).uniform(0, 2, 67)
    y = np.resize([0.5, 2.0, -1.0, 1.7], 67)
    node = parse(text, "here")
    (whole,) = evaluate([node], {"x": x, "y": y})
    alone = [evaluate([node], {"x": a, "y": b})[0] for a, b in zip(x, y, strict=True)]
    assert np.array(alone).tobytes() == whole.tobytes()
    assert evaluate([node], {"x": x[::-3], "y": y[::-3]})[0].tobytes() == whole[::-3].tobytes()


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The known-answer vectors of Random123.
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox(counter, key, expected):
    assert philox(counter, key) == expected


def test_the_key_and_counter_of_a_draw():
    a, b, _, _ = map(int, philox([zlib.crc32(b"x_0"), 1, 2, 3], [5, 4]))
    assert draw("uniform", "x_0", 1, 4 * 2**32 + 5, 2, 3) == (((a << 32 | b) >> 12) + 0.5) / 2**52


def test_draws_have_their_distributions_and_are_independent():
    texts = ["uniform(2, 5)", "normal(1, 3)", "normal(0, 1) - normal(0, 1)"]
    nodes = [parse(text, "here", entry=f"entry{i}") for i, text in enumerate(texts)]
    samples = evaluate(nodes, {}, seed=np.arange(20000))
    laws = [stats.uniform(2, 3), stats.norm(1, 3), stats.norm(0, 2**0.5)]
    for sample, law in zip(samples, laws, strict=True):
        assert stats.kstest(sample, law.cdf).pvalue > 0.001
    assert np.abs(np.corrcoef(samples) - np.eye(3)).max() < 0.03
