import numpy as np
import pytest

import regimap as rm
from regimap.regimes.labels import check_labels, judge_labels
from regimap.regimes.outputs import Regime, declare

HEAD = 'kind = "map"\n[parameters]\nr = 3\n[state]\nx = 0.1\n[equations]\nx = "r*x*(1 - x)"\n'


def test_the_first_condition_that_holds_names_a_cell():
    model = rm.Model.from_text(
        HEAD
        + """
        [labels.size]
        wild = "'chaotic' == regime"
        large = "x_max > r / 4"
        [labels.second]
        same = "size == 'large'"
        other = "true"
        """
    )
    check_labels(model, "m.toml")
    regimes = ["chaotic", "periodic", "periodic", "diverged", "periodic"]
    values = {
        "regime": np.array([Regime[name] for name in regimes]),
        "x_max": np.array([0.9, 0.5 + 1e-12, 0.5, 9, np.nan]),
        "r": np.full(5, 2.0),
    }
    words = {
        label: [declare(model)[label].flags[code] for code in codes]
        for label, codes in judge_labels(model, values).items()
    }
    assert words["size"] == ["wild", "large", "undefined", "undefined", "undefined"]
    assert words["second"] == ["other", "same", "other", "undefined", "other"]


@pytest.mark.parametrize(
    ("label", "condition", "message"),
    [
        ("kind_of", "x_mx > 1", 'Did you mean "x_max"'),
        ("kind_of", "x > 1", "x_min, x_max or x_mean"),
        ("kind_of", "regime == 'chaotc'", 'Did you mean "chaotic"'),
        ("kind_of", "regime == chaotic", "needs quotes"),
        ("kind_of", "period == 'two'", "text"),
        ("kind_of", "spectrum > 0", "several values"),
        ("kind_of", "kind_of == 'a'", "defined before"),
        ("period", "true", "name of an output"),
    ],
)
def test_bad_labels_are_named(label, condition, message):
    with pytest.raises(rm.InputError, match=message) as caught:
        model = rm.Model.from_text(f'{HEAD}[labels.{label}]\na = "{condition}"', "m.toml")
        check_labels(model, "m.toml")
    assert f"m.toml: [labels.{label}]" in str(caught.value)
