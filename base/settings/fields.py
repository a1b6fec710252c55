"""A dataclass field that carries its type, range, default, unit and help."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any

from .. import values
from .types import Flag, Number, Numbers, Several, Text, ValueType, Whole

_METADATA = "shoal"


class _Default(Enum):
    REQUIRED = "required"


REQUIRED = _Default.REQUIRED


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One declared setting. `setting` describes the fields."""

    type: ValueType
    default: Any = REQUIRED
    factory: Callable[[], Any] | None = None
    help: str = ""
    unit: str = ""
    unset: str = ""
    shared: bool = False
    key: str = ""
    label: str = ""

    @property
    def required(self) -> bool:
        return self.default is REQUIRED and self.factory is None

    def check(self, value: Any, name: str) -> Any:
        """The value to keep. None passes where it is the default."""
        if value is None and self.default is None:
            return None
        return self.type.check(value, self.label or name)


def setting(
    type: ValueType,
    default: Any = REQUIRED,
    *,
    help: str,
    unit: str = "",
    unset: str = "",
    factory: Callable[[], Any] | None = None,
    shared: bool = False,
    key: str = "",
    label: str = "",
    kw_only: bool = False,
) -> Any:
    """Declare a field of a dataclass as a setting. Scenario files, `--set`, `--vary` and the manual follow from it.

    Args:
        type: What it takes, such as `Number(above=0)`.
        default: Its value where none is given. Without one it is required. None passes only if it is the default.
        help: What it means, in a sentence or two.
        unit: Its unit, such as "s".
        unset: What a default of None stands for, such as "continuous" or "suits the plant".
        factory: Makes the default, where that is an object.
        shared: Whether it belongs to the whole fleet, so that one agent cannot have its own.
        key: Its name in a scenario file, if that is not the field's.
        label: What a message in Python calls it, if not by the field's name.
        kw_only: Whether it is passed by keyword alone.

    Returns:
        The field.

    Raises:
        ModelError: `type` is not a type of setting.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Radio(Settings):
        ...     period: float = setting(Number(above=0), 0.1, unit="s", help="A packet is sent this often.")
        >>> Radio(period=2).period
        2.0
    """
    values.instance(type, ValueType, "A setting's type", "Write, for example, Number(above=0).")
    declared = Setting(
        type=type,
        default=default,
        factory=factory,
        help=help,
        unit=unit,
        unset=unset,
        shared=shared,
        key=key,
        label=label,
    )
    options: dict[str, Any] = {"metadata": {_METADATA: declared}}
    if factory is not None:
        options["default_factory"] = factory
    elif default is not REQUIRED:
        options["default"] = default
    if kw_only:
        options["kw_only"] = True
    return dataclasses.field(**options)


def settings_of(owner: Any) -> dict[str, Setting]:
    """The settings of a dataclass or of its object, by the names of their fields.

    A plain field of type float, int, bool or str counts too, so that a user's own short class needs no `setting`.
    """
    if not dataclasses.is_dataclass(owner):
        return {}
    found = {}
    for field in dataclasses.fields(owner):
        declared = field.metadata.get(_METADATA) or _implied_by(field)
        if declared is not None and field.init:
            found[field.name] = declared
    return found


_IMPLIED: dict[str, ValueType] = {"float": Number(symbol=True), "int": Whole(), "bool": Flag(), "str": Text()}


def _implied_by(field: dataclasses.Field[Any]) -> Setting | None:
    annotation = field.type.__name__ if isinstance(field.type, type) else str(field.type)
    implied = _IMPLIED.get(annotation.removesuffix(" | None"))
    if implied is None or field.name.startswith("_") or callable(field.default_factory):
        return None
    # A class that was sent to a worker has its own copy of MISSING.
    is_required = isinstance(field.default, type(dataclasses.MISSING))
    return Setting(type=implied, default=REQUIRED if is_required else field.default)


def _declared_values(owner: Any) -> Iterator[tuple[str, Setting, Any]]:
    for name, declared in settings_of(owner).items():
        yield name, declared, getattr(owner, name)


def check_settings(owner: Any) -> None:
    """Check each field of a dataclass object that `setting` declares, and keep it in its plain form."""
    for field in dataclasses.fields(owner):
        if declared := field.metadata.get(_METADATA):
            object.__setattr__(owner, field.name, declared.check(getattr(owner, field.name), field.name))


class Settings:
    """A base for dataclasses that checks their settings when they are made.

    A rule that ties several settings goes in a `__post_init__` that first calls this one.
    """

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True)
class Table(ValueType):
    """An object with settings of its own, which a scenario file writes as a table.

    Args:
        of: Its dataclass.
    """

    of: type

    def check(self, value: Any, what: str) -> Any:
        remedy = f"Make one with {self.of.__name__}({', '.join(settings_of(self.of))})."
        return values.instance(value, self.of, what, remedy)

    def describe(self) -> str:
        return f"a table of {', '.join(settings_of(self.of))}"


def numbers_of(owner: Any) -> dict[str, Any]:
    """The settings of type `Number` or `Numbers` that are set: those that can be parameters of a compiled model."""
    return {
        name: value
        for name, declared, value in _declared_values(owner)
        if isinstance(declared.type, Number) and value is not None
    }


def structure_of(owner: Any) -> Hashable:
    """A key that is equal for two objects whose settings differ in nothing but the values of `numbers_of`."""
    parts = [(name, _structure(declared.type, value)) for name, declared, value in _declared_values(owner)]
    kind: type = type(owner)
    return kind, tuple(parts)


def _structure(kind: ValueType, value: Any) -> Hashable:
    import numpy as np

    if value is None:
        return None
    if isinstance(kind, Number):
        return np.shape(value) if isinstance(kind, Numbers) else ()
    if isinstance(kind, Table):
        return structure_of(value)
    if isinstance(kind, Several):
        return tuple(_structure(kind.each, entry) for entry in value)
    return value if isinstance(value, Hashable) else repr(np.asarray(value).tolist())
