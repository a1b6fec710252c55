"""The choice of a design with its gains."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from ...base.errors import ModelError, nearest
from ...base.settings import Named, Number, check_settings, numbers_of, setting, settings_of, structure_of
from ...base.values import instance
from ..language.symbols import Expression
from .designs import DESIGNS, Design, Finding
from .diagnosis import TESTS as TESTS
from .diagnosis import Diagnosis as Diagnosis
from .dynamics import Dynamics
from .funnel import Funnel as Funnel
from .funnel import funnel_radius as funnel_radius
from .gains import Gains

_OPEN_FUNNEL = Funnel()
_UNREAD = 1.0
"""What a resolved `Control` holds for a gain that its design has no default for."""


@dataclass(frozen=True, init=False)
class Control(Gains):
    """The design and its gains. What is left at None takes a default that suits the plant and the design.

    Args:
        design: "filtered", "robust", "paper", the name of a registered design, or a `Design` of your own.
        c: The feedback gain in 1/s: one number, or one for each stage.
        eta: η. The optimiser pulls neighbours together with the gain 1 + η.
        gamma_theta: γ_θ, how fast θ is learnt.
        gamma_mu: γ_μ of the paper design.
        gamma_rho: γ_ρ of the paper design.
        gamma_pi: γ_π, the gain of the integral action.
        funnel: The bound on the tracking error.
        bandwidth: b of the command filter, in 1/s.
        damping: "scalar" selects the paper's printed μ̂ z_i.
        inertia_gain: k, near the mass in kg, for a vehicle of unknown inertia.
        on_wall: "stop" ends the run when an error reaches the wall of its funnel, and "leave" isolates that agent.
        design_keys: The keys of the design itself, as pairs. `dataclasses.replace` passes them on this way.
        **keys: The keys of the design itself, such as `nonlinear_damping` of the robust design.

    Raises:
        ModelError: A value is out of its range, or there is no such design or key.

    Example:
        >>> control = Control("robust", c=3.0, nonlinear_damping=0.001)
        >>> control.nonlinear_damping, control.leaves
        (0.001, True)
    """

    design: Any = setting(
        Named(DESIGNS), "filtered", shared=True, label="The design", help="How the plant is made to follow its command."
    )
    design_keys: tuple[tuple[str, Any], ...] = field(default=(), repr=False)

    def __init__(
        self,
        design: str | Design | type[Design] = "filtered",
        c: Expression = None,
        eta: Expression = None,
        gamma_theta: Expression = None,
        gamma_mu: Expression = None,
        gamma_rho: Expression = None,
        gamma_pi: Expression = None,
        funnel: Funnel = _OPEN_FUNNEL,
        bandwidth: Expression = None,
        damping: str = "matrix",
        inertia_gain: Expression = None,
        on_wall: str | None = None,
        *,
        design_keys: Iterable[tuple[str, Any]] = (),
        **keys: Any,
    ) -> None:
        given = {name: value for name, value in {**dict(design_keys), **keys}.items() if value is not None}
        vars(self).update(
            design=design,
            c=c,
            eta=eta,
            gamma_theta=gamma_theta,
            gamma_mu=gamma_mu,
            gamma_rho=gamma_rho,
            gamma_pi=gamma_pi,
            funnel=funnel,
            bandwidth=bandwidth,
            damping=damping,
            inertia_gain=inertia_gain,
            on_wall=on_wall,
            design_keys=tuple(sorted(given.items())),
        )
        check_settings(self)
        vars(self)["_design"] = _made(design, given)

    def __getattr__(self, name: str) -> Any:
        """A key of the design itself."""
        design = vars(self).get("_design")
        if name not in settings_of(design):
            raise AttributeError(f"Control has no '{name}'.")
        return getattr(design, name)

    def __repr__(self) -> str:
        values = {"design": self.design, **{name: getattr(self, name) for name in settings_of(Gains)}}
        values.update(self.design_keys)
        return f"Control({', '.join(f'{name}={value!r}' for name, value in values.items())})"

    @property
    def filtered(self) -> bool:
        """Whether the plant follows a filtered command, as in the filtered and the robust design."""
        return design_of(self).filters_command

    @property
    def leaves(self) -> bool:
        """Whether an agent that reaches the wall of its funnel leaves the fleet, so that the run goes on."""
        return (self.on_wall or design_of(self).default_on_wall) == "leave"

    def resolved(self, dynamics: Dynamics | None = None) -> Control:
        """Fill in every default for a plant.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            The same settings, with no gain left open.

        Raises:
            ModelError: A gain is open, and there is no plant to take its default from.
        """
        if self._is_resolved:
            return self
        if dynamics is None:
            raise ModelError("The defaults of a Control depend on the plant. Pass control.resolved(dynamics).")
        instance(dynamics, Dynamics, "The plant", "For a PlantModel, pass its .dynamics.")
        design = design_of(self)
        defaults = {**design.defaults(dynamics), **_plant_defaults(design, dynamics)}
        filled = {name: defaults.get(name, _UNREAD) for name in self._open_gains}
        return replace(self, funnel=self.funnel.over(defaults["funnel"]), **filled)

    def numbers(self, dynamics: Dynamics) -> dict[str, Any]:
        """List the numbers that the design reads for a plant.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            The values by their names as parameters of an agent's diagram.
        """
        design = design_of(self)
        funnel = {f"funnel_{part}": value for part, value in vars(self.funnel).items()}
        gains = {name: getattr(self, name) for name in design.gain_names(dynamics)}
        return {**funnel, **gains, **numbers_of(design)}

    def with_numbers(self, numbers: Mapping[str, Any]) -> Control:
        """Put other values, or parameters, in the place of some of the `numbers`. Other names are passed by.

        Args:
            numbers: The values by name.

        Returns:
            The changed settings.
        """
        known = {*_numeric_keys(Gains), *_numeric_keys(type(design_of(self)))}
        funnel = {part: numbers.get(f"funnel_{part}", value) for part, value in vars(self.funnel).items()}
        gains = {name: value for name, value in numbers.items() if name in known}
        return replace(self, funnel=Funnel(**funnel), **gains)

    def structure(self) -> Hashable:
        """A key that is equal for two controls that differ in nothing but their `numbers`."""
        return design_structure(design_of(self)), self.damping, self.leaves

    def agent_keys(self) -> list[str]:
        """The keys that one agent may set for itself."""
        declared = {**settings_of(Control), **settings_of(design_of(self))}
        return [name for name, key in declared.items() if not key.shared]

    @cached_property
    def _open_gains(self) -> list[str]:
        numeric = [*_numeric_keys(Gains), *_numeric_keys(type(design_of(self)))]
        return [name for name in numeric if getattr(self, name) is None]

    @property
    def _is_resolved(self) -> bool:
        return not self._open_gains and all(value is not None for value in vars(self.funnel).values())


def design_of(control: Control) -> Design:
    """The design that a control names or holds, with the values of its own keys."""
    design: Design = vars(instance(control, Control, "control"))["_design"]
    return design


def design_structure(design: Design) -> Hashable:
    """A key that is equal for two designs with the same law. What is not a declared number is built into the law."""
    declared = settings_of(design)
    others = [(name, _key(value)) for name, value in vars(design).items() if name not in declared]
    # A number that is left open gets a default, so it is no other law.
    filled = copy.copy(design)
    vars(filled).update({name: _UNREAD for name in _numeric_keys(type(design)) if getattr(design, name) is None})
    return structure_of(filled), tuple(others)


@lru_cache(maxsize=64)
def _numeric_keys(owner: type) -> list[str]:
    return [name for name, declared in settings_of(owner).items() if isinstance(declared.type, Number)]


def _key(value: Any) -> Hashable:
    if isinstance(value, Hashable):
        return value
    return repr(value.tolist() if hasattr(value, "tolist") else value)


def unread_keys(control: Control) -> Iterable[Finding]:
    """A warning for each key of another design, which is let through so that one scenario can serve several."""
    design = design_of(control)
    for name, _ in control.design_keys:
        if name not in settings_of(design):
            yield Finding("design", "warning", f"control.{name} has no effect in the {design.name} design.")


def _made(design: str | Design | type[Design], keys: Mapping[str, Any]) -> Design:
    kind = DESIGNS.class_of(design)
    declared = settings_of(kind)
    for name, value in keys.items():
        if name not in declared:
            _check_foreign_key(name, value, declared)
    if clashes := declared.keys() & settings_of(Control):
        raise ModelError(f"{kind.__name__} declares '{min(clashes)}', which Control has already. Rename that key.")
    own = {name: value for name, value in keys.items() if name in declared}
    if isinstance(design, Design):
        return replace(design, **own) if own else design
    if missing := [name for name, key in declared.items() if key.required and name not in own]:
        raise ModelError(f"The {kind.name} design needs a value for '{missing[0]}'.")
    return kind(**own)


def _check_foreign_key(name: str, value: Any, declared: Iterable[str]) -> None:
    for kind in DESIGNS.built_ins.values():
        if key := settings_of(kind).get(name):
            key.check(value, name)
            return
    raise ModelError(f"Control has no key '{name}'. {nearest(name, [*settings_of(Control), *declared])}")


def _plant_defaults(design: Design, dynamics: Dynamics) -> Mapping[str, Any]:
    """The gains that a plant brings for this design, or else for the nearest design that it derives from."""
    for kind in type(design).__mro__:
        if (name := vars(kind).get("name", "")) in dynamics.tuning:
            return dynamics.tuning[name]
    return {}
