"""The blocks that carry out the attacks on one agent."""

from __future__ import annotations

from collections.abc import Mapping

from ...base.errors import concerning
from ...blocks.coordination import Injection
from ...blocks.coordination.channel import Forger, Lie, Tampering
from ...blocks.coordination.links import Jammer
from ...blocks.language.block import Block
from ..attacks import Attack, Jam, formula_of
from .description import Fleet


class Attackers:
    """Makes the blocks. `tap_sizes` has the size of each signal that some attack reads, by its name in the diagram.

    Attributes:
        on_measurement: The blocks for the agent's channel to hold.
        blocks: The other blocks, by their names in the agent's diagram.
        jams: Each jam with its block.
        injections: Every block that adds a signal, with its attack.
    """

    def __init__(self, fleet: Fleet, name: str, path: str, tap_sizes: Mapping[str, int]) -> None:
        self._fleet, self._name, self._path, self._tap_sizes = fleet, name, path, tap_sizes
        self._dynamics = dynamics = fleet.agents[name].plant.dynamics
        self.injections: list[tuple[Attack, Injection]] = []
        self.blocks: dict[str, Block] = {}
        self.jams: list[tuple[Attack, Jammer]] = []
        by_target: dict[str, list[Attack]] = {}
        for attack in fleet.attacks_on(name):
            by_target.setdefault(attack.target, []).append(attack.against(fleet.diagnosis))

        self.on_measurement = [self._injection(attack) for attack in by_target.get("measurement", ())]
        for target, width in {"sensor": dynamics.order * dynamics.size, "actuator": dynamics.size}.items():
            if target in by_target:
                self.blocks[target] = Tampering(dynamics, map(self._injection, by_target[target]), width)
        if "message" in by_target:
            lies = [self._lie(attack) for attack in by_target["message"]]
            self.blocks["forger"] = Forger(dynamics, lies, len(fleet.listeners(name)), fleet.layout.width)
        for place, attack in enumerate(by_target.get("link", ())):
            assert isinstance(attack, Jam)
            self.blocks[f"jam{place}"] = jammer = attack.jammer()
            self.jams.append((attack, jammer))

    def _injection(self, attack: Attack) -> Injection:
        taps = {label: self._tap_sizes[path] for label, path in attack.sources(self._path).items()}
        with concerning(f"The {attack.kind} attack on agent '{attack.agent}'"):
            block = attack.block(self._dynamics, taps)
            if taps:
                formula_of(block)
        self.injections.append((attack, block))
        return block

    def _lie(self, attack: Attack) -> Lie:
        fleet, field = self._fleet, self._fleet.field_of(attack)
        assert field is not None
        deceived = {hearer for _, hearer in fleet.struck_edges(attack)}
        places = [place for place, hearer in enumerate(fleet.listeners(self._name)) if hearer in deceived]
        if field in fleet.optimizer.edge_states:
            blocks = {place: self._injection(attack) for place in places}
        else:
            blocks = dict.fromkeys(places, self._injection(attack))
        return Lie(fleet.layout.rows(field), blocks)
