import math

import numpy as np
import pytest
from scipy import stats

from shoal.systems.sweeps.digest import digest
from shoal.systems.sweeps.plan import Choice, LogUniform, Normal, SweepError, Uniform, members


def test_the_last_key_changes_fastest():
    plan = members({"a": np.array([1, 2]), "b": ("x", np.array([0.5, 1]))}, None, 0)
    assert plan == [{"a": 1, "b": "x"}, {"a": 1, "b": [0.5, 1]}, {"a": 2, "b": "x"}, {"a": 2, "b": [0.5, 1]}]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Uniform(2, 5), stats.uniform(2, 3)),
        (LogUniform(0.01, 10), stats.loguniform(0.01, 10)),
        (Normal(1, 3), stats.norm(1, 3)),
    ],
)
def test_draws_follow_their_distribution(ours, theirs):
    assert ours.quantile(0.3) == pytest.approx(theirs.ppf(0.3), rel=1e-12)
    assert stats.kstest([m["a"] for m in members({"a": ours}, 2000, 0)], theirs.cdf).pvalue > 0.001


def test_choice_takes_each_value():
    assert {m["a"] for m in members({"a": Choice(range(3, 6))}, 100, 0)} == {3, 4, 5}


def test_draws_depend_on_the_seed_and_the_key_alone():
    def drawn(vary, draws=5, seed=1, key="a"):
        return [member[key] for member in members(vary, draws, seed)]

    alone, both = drawn({"a": Uniform(0, 1)}), {"b": Uniform(0, 1), "a": Uniform(0, 1)}
    assert drawn(both, draws=9)[:5] == alone
    assert drawn({"a": Uniform(0, 1), "c": [1, 2]}) == 2 * alone
    assert not set(alone) & {*drawn(both, seed=2), *drawn(both, key="b")}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: members({}, None, 0), "Say what to vary"),
        (lambda: members({"a": 3}, None, 0), "'a' needs a list of values"),
        (lambda: members({"a": "abc"}, None, 0), "'a' needs a list of values"),
        (lambda: members({"a": []}, None, 0), "empty list"),
        (lambda: members({"a": [object()]}, None, 0), "not object"),
        (lambda: members({"a": Uniform(0, 1)}, None, 0), "how many draws to make of a"),
        (lambda: members({"a": [1]}, 5, 0), "nothing to draw"),
        (lambda: members({"a": Uniform(0, 1)}, 0, 0), "draws must be a whole number"),
        (lambda: members(dict.fromkeys("abc", range(1000)), None, 0), "1,000,000,000 members"),
        (lambda: Uniform(1, math.inf), "two finite numbers"),
        (lambda: LogUniform(0, 1), "two positive numbers"),
        (lambda: Normal(0, -1), "positive deviation"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(SweepError, match=message):
        make()


def test_a_function_is_known_by_its_code_and_its_data():
    def made(text, **names):
        exec(text, names)
        return digest(names["f"])

    text = "def g(x): return x * scale\ndef f(x, shift=1): return [g(v) + shift for v in x]"
    same = made("\n\n# moved down\n" + text, scale=2)
    others = [made(text, scale=3), *(made(text.replace(a, b), scale=2) for a, b in (("*", "/"), ("=1", "=2")))]
    assert made(text, scale=2) == same and len({same, *others}) == 4
    assert digest(np.arange(5000)) != digest(np.where(np.arange(5000) == 2500, 0, np.arange(5000)))
