import inspect
import math
import pickle
import subprocess
import sys
from dataclasses import dataclass
from enum import Enum

import casadi as ca
import numpy as np
import pytest

from shoal.base import registry, values
from shoal.base.errors import ModelError, UnknownName, closest, concerning, did_you_mean, nearest
from shoal.base.settings import (
    REQUIRED,
    AgentName,
    Choice,
    Flag,
    Formula,
    Number,
    Numbers,
    Settings,
    Several,
    Table,
    Whole,
    numbers_of,
    setting,
    settings_of,
    structure_of,
)


class Why(Enum):
    LATE = 1


@dataclass(frozen=True)
class Box(Settings):
    low: object = setting(Numbers(infinite=True), -math.inf, help="The lower end.")


@dataclass(frozen=True)
class Radio(Settings):
    power: float = setting(Number(above=0, symbol=True), help="The power.", unit="W")
    loss: float = setting(Number(least=0, below=1), 0.0, help="The chance of a loss.")
    period: float | None = setting(Number(above=0), None, help="The period.")
    gains: object = setting(Numbers(above=0), 1.0, help="The gains.")
    tries: int = setting(Whole(least=1, most=9), 1, help="The tries.")
    loud: bool = setting(Flag(), False, help="Whether it is loud.")
    mode: str = setting(Choice("hold", "drop"), "hold", help="The mode.")
    between: tuple | None = setting(Several(AgentName(), 2), None, help="The ends.")
    up: object = setting(Formula("t"), None, help="Whether it is up.")
    box: object = setting(Table(Box), factory=Box, help="The box.")
    plain: float = 2.0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"power": 0}, "power must be greater than 0, not 0."),
        ({"power": True}, "power must be one finite number, not True."),
        ({"power": 10**400}, "power must be one finite number"),
        ({"power": None}, "power must be one finite number, not None."),
        ({"loss": 1}, "loss must be less than 1, not 1."),
        ({"loss": math.nan}, "loss must be one finite number"),
        ({"loss": ca.SX.sym("p")}, "loss must be one finite number"),
        ({"gains": [1, -1]}, "gains must be greater than 0 in every entry"),
        ({"gains": [1, [2]]}, "gains must be a number or a list of numbers"),
        ({"tries": 1.5}, "tries must be a whole number from 1 to 9, not 1.5."),
        ({"loud": "no"}, "loud must be True or False, not 'no'."),
        ({"mode": "Hold"}, "Did you mean 'hold'"),
        ({"between": [1, 2, 3]}, "between must have 2 entries"),
        ({"up": "t > 1"}, "up must be a function, such as lambda t"),
        ({"box": {"low": 1}}, "box must be of type Box"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(given, message):
    with pytest.raises(ModelError, match=message):
        Radio(**{"power": 1, **given})


def test_settings_are_kept_in_plain_form_and_the_signature_is_a_dataclass_s():
    radio = Radio(np.float32(2), tries=3.0, loud=np.True_, between=[1, "b"], box=Box([-math.inf, 0.0]))
    assert [type(value) for value in (radio.power, radio.tries, radio.loud)] == [float, int, bool]
    assert radio.between == (1, "b")
    assert inspect.signature(Radio).parameters["mode"].default == "hold"
    assert [name for name, declared in settings_of(Radio).items() if declared.required] == ["power"]
    assert settings_of(Radio)["plain"].default == 2.0


def test_only_numbers_leave_the_structure_alone():
    assert numbers_of(Radio(3)) == {"power": 3.0, "loss": 0.0, "gains": 1.0, "plain": 2.0}
    assert structure_of(Radio(1)) == structure_of(Radio(2, loss=0.5, box=Box(1.0)))
    for change in ({"period": 1}, {"gains": [1, 2]}, {"tries": 2}, {"mode": "drop"}, {"up": [1]}):
        assert structure_of(Radio(1)) != structure_of(Radio(1, **change))


def test_a_check_raises_the_class_that_it_is_given():
    with pytest.raises(UnknownName, match=r"^n must be a whole number of at least 1, not 0\.$"):
        values.whole(0, "n", 1, error=UnknownName)


def test_a_cause_survives_a_prefix_and_a_pickle():
    with pytest.raises(ModelError, match=r"^Agent 1: late$") as caught, concerning("Agent 1"):
        raise ModelError("late", cause=Why.LATE)
    assert caught.value.cause is Why.LATE
    assert pickle.loads(pickle.dumps(ModelError("x", cause=REQUIRED))).cause is REQUIRED


def test_spelling_help_comes_as_a_name_or_a_sentence():
    assert closest("RTOL", ["rtol", "atol"]) == "rtol"
    assert closest("zzz", ["rtol"]) is None
    assert did_you_mean("zzz", ["rtol"]) == ""
    assert nearest("zzz", ["rtol"]) == "The choices are rtol."


def test_the_base_layer_imports_nothing_heavy():
    code = "import sys, shoal.base.settings; print({'numpy', 'casadi'} & set(sys.modules) or 'light')"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "light\n"


def test_a_registry_takes_users_kinds_and_keeps_its_own(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRIES", {})
    monkeypatch.setattr(registry, "_FROM_PYTHON", {})
    radios = registry.Registry("radio", "shoal.radios", Radio)
    own = radios.built_in(type("Own", (Radio,), {"kind": "own"}))
    mine = registry.register(type("Mine", (Radio,), {"kind": "mine"}))
    assert dict(radios) == {"own": own, "mine": mine}
    with pytest.raises(ModelError, match="name of a built-in radio"):
        registry.register(mine, "own")
    with pytest.raises(ModelError, match="needs a name"):
        registry.register(type("Nameless", (mine,), {}))
    with pytest.raises(ModelError, match="subclass of Radio"):
        registry.register(int)
    with pytest.raises(UnknownName, match="Did you mean 'mine'"):
        radios["mien"]
