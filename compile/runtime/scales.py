"""The scale of each unknown, to which its absolute tolerance is relative. scales.c is its twin.

A declared nominal value is the scale. Otherwise it is 1, unless the model shows that the unknown is small: by its
value, by what its rate adds in the time that it takes to respond, and by the magnitudes of those that drive it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..engine import thresholds
from ..engine.faults import Code
from ..values import Vector
from .instance import Instance, irregular
from .plans import bind

_LATER = (0.0137, 0.236, 0.618)
"""Parts of the run, in no simple ratio, at which the equations are probed too: a sine may be just passing zero."""
_THIRD_DIFFERENCE = (1, -3, 3, -1)


class Scales:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._plans = instance, instance.plans
        self._tested = slice(1, 1 + instance.tested)
        self._magnitude = instance.declared[self._tested].copy()
        """As declared or found, and otherwise 0."""
        self.least_atol = np.zeros(instance.tested)
        self.atol = np.zeros(instance.tested)
        """The absolute tolerance of each state and algebraic unknown."""
        self._kept_sign = np.zeros(instance.states)
        """Of each state whose rate is proportional to it, until it proves not to be."""
        self._rtol = instance.settings.rtol
        self._equations = instance.bind(self._plans.equations)
        self._slopes = bind(self._plans.equations.jacobian_function, instance.vector)

    def begin(self) -> None:
        """At the initial values."""
        self._kept_sign = np.sign(self._instance.unknowns[: self._instance.states]) * self._plans.proportional
        self.take()
        self.find()

    def take(self) -> None:
        instance, magnitude = self._instance, self._magnitude
        found = np.where(magnitude > 0, np.clip(magnitude / thresholds.ORDINARY, thresholds.SMALLEST_SCALE, 1.0), 1.0)
        declared = instance.declared[self._tested]
        scale = instance.scale[self._tested] = np.where(declared > 0, declared, found)
        instance.largest_scale = min(float(scale[magnitude > 0].max(initial=0.0)), 1.0) or 1.0
        # A state that keeps its sign may grow back from far below any absolute tolerance.
        self._kept_sign *= self._kept_sign * instance.unknowns[: instance.states] > 0
        proportional = np.flatnonzero(self._kept_sign * (declared[: instance.states] == 0))
        scale[proportional] = instance.scale[1 + proportional] = thresholds.SMALLEST_SCALE
        np.maximum(instance.settings.atol * scale, self.least_atol, out=self.atol)

    def focus(self, is_in_feature: bool) -> None:
        """In a narrow feature an error counts many times over."""
        rtol = self._instance.settings.rtol
        tighter = max(thresholds.FOCUS * rtol, thresholds.SAME_INSTANT / thresholds.FOCUS)
        self._rtol = min(tighter, rtol) if is_in_feature else rtol

    def weights(self, values: Vector) -> Vector:
        return self.atol + self._rtol * np.abs(values[: len(self.atol)])

    @cached_property
    def _links(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
        """The nonzeros by which one unknown drives another, in the order of the driver: which they are, the driven, the
        driver, and the link that leads back or -1."""
        layout, tested = self._plans.equations.jacobian, self._instance.tested
        inside = np.flatnonzero((layout.rows < tested) & (layout.columns <= tested))
        on, by = np.argsort(self._plans.row_of)[layout.rows[inside]], layout.columns[inside].astype(np.intp) - 1
        order = np.lexsort((on, by))
        inside, on, by = inside[order], on[order], by[order]
        keys, mirrored = by * tested + on, on * tested + by
        back = np.searchsorted(keys, mirrored).clip(max=len(keys) - 1)
        return inside, on, by, np.where(keys[back] == mirrored, back, -1)

    def _responses(self) -> tuple[Vector, Vector]:
        """By how much each unknown moves for a unit in its equation, which for a state is a time; and for each link,
        the magnitude that it gives for each unit of the driver's."""
        states, (entries, on, by, back) = self._instance.states, self._links
        forth = np.abs(np.nan_to_num(self._slopes()[entries], posinf=0.0, neginf=0.0))
        returning = np.where((back >= 0) & (on < states) & (by < states), forth[back], 0.0)
        fastest = np.full(self._instance.tested, 1 / self._instance.settings.span)
        np.maximum.at(fastest, on, np.sqrt(forth * returning))
        fastest[states:] = np.bincount(on, forth * (on == by), len(fastest))[states:]
        responses = np.where(fastest > 0, 1 / fastest, 0.0)
        alone = forth * responses[on]
        both_ways = np.minimum(np.sqrt(forth / returning), thresholds.TWO_WAY_GAIN * alone)
        return responses, np.where(returning > 0, both_ways, alone)

    def _probe(self) -> Vector:
        """The largest magnitude of each unknown's equation, now and at some later times."""
        vector, now = self._instance.vector, self._instance.time
        probes = [self._equations().copy()]
        if self._plans.driven:
            for part in _LATER:
                vector[0] = now + part * self._instance.settings.span
                probes.append(self._equations().copy())
            vector[0] = now
        sizes = np.abs(probes)
        return np.asarray(sizes.max(axis=0, initial=0.0, where=sizes < np.inf)[self._plans.row_of])

    def find(self) -> None:
        """Give a magnitude to each unknown that has none, if it shows one at the vector."""
        unknown = self._magnitude == 0
        if not unknown.any():
            return
        values, rates = np.abs(self._instance.vector[self._tested]), self._probe()
        if not (values + rates)[unknown].any():
            return
        responses, gains = self._responses()
        self._magnitude[unknown] = np.minimum(np.fmax(values, rates * responses), thresholds.UNBOUNDED)[unknown]
        self._spread(unknown.tolist(), gains.tolist())
        self.take()

    def _spread(self, is_open: list[bool], gains: list[float]) -> None:
        """Hand magnitudes on to the open unknowns, the largest first, so that none comes back to its own source."""
        _, on, by, _ = self._links
        driven, starts = on.tolist(), np.searchsorted(by, np.arange(len(is_open) + 1)).tolist()
        magnitude, waiting = self._magnitude.tolist(), set(range(len(is_open)))
        least = thresholds.SMALLEST_SCALE * thresholds.ORDINARY**2
        while (level := max((magnitude[k] for k in waiting), default=0.0) * thresholds.ORDINARY) >= least:
            queue = sorted(k for k in waiting if magnitude[k] >= level)
            waiting.difference_update(queue)
            for driver in queue:
                for link in range(starts[driver], starts[driver + 1]):
                    k = driven[link]
                    if k in waiting and is_open[k]:
                        magnitude[k] = max(magnitude[k], min(gains[link] * magnitude[driver], thresholds.UNBOUNDED))
                        if magnitude[k] >= level:
                            waiting.remove(k)
                            queue.append(k)
        self._magnitude[:] = magnitude

    def follow(self) -> None:
        """An unknown may outgrow the magnitude that was found for it."""
        self.find()
        values = np.abs(self._instance.vector[self._tested])
        np.fmax(self._magnitude, values, out=self._magnitude, where=self._magnitude > 0)
        self.take()

    def _noise(self) -> Vector:
        """The rounding noise in each rate: its third difference along a line too short for anything smooth to bend."""
        moving = self._instance.moving
        point, noise = moving.copy(), np.zeros(self._instance.states)
        direction = point * irregular(len(point))
        direction[0] = point[0] - self._instance.settings.start
        for probe, weight in enumerate(_THIRD_DIFFERENCE):
            moving[:] = point + probe * thresholds.NOISE_PROBE * direction
            noise += weight * self._equations()[: len(noise)]
        moving[:] = point
        return np.abs(noise)

    def make_way_for_noise(self, step: float) -> bool:
        """No step is short enough for a tolerance below the noise of a rate. True if any tolerance has given way.

        A scale that was found does so in silence, and the tolerance that was asked for with a warning.
        """
        instance, states, layout = self._instance, self._instance.states, self._plans.equations.jacobian
        noise, weights = self._noise(), self.weights(instance.unknowns)[:states]
        # The error test takes the root mean square, in which a few noisy rates among very many are lost.
        shares = noise * step / weights
        is_lone = (shares > thresholds.NOISE_SHARE * thresholds.LONE_ERROR).any()
        if shares.dot(shares) <= thresholds.NOISE_SHARE**2 * states and not is_lone:
            return False
        responses = self._responses()[0][:states]
        asked = instance.settings.atol * instance.nominal[1 : 1 + states]
        wanted = noise * np.minimum(responses, instance.settings.span / thresholds.NOISY_STEPS) / thresholds.NOISE_SHARE
        products = np.abs(np.nan_to_num(self._slopes(), posinf=0.0, neginf=0.0) * instance.vector[layout.columns])
        terms = np.bincount(layout.rows, products, instance.system.size)[:states]
        widest = np.maximum(asked, thresholds.NOISE_WIDENING * weights)
        wanted = np.minimum(wanted, np.where(noise <= thresholds.MOST_NOISE * terms, widest, asked))
        limiting = noise * np.minimum(step, responses) > thresholds.NOISE_SHARE * weights
        widened = np.flatnonzero(limiting & (wanted > 2 * weights))
        self.least_atol[widened] = wanted[widened]
        self.take()
        for k in widened[wanted[widened] > asked[widened]].tolist():
            instance.warn_once(Code.NOISY_RATE, 1 + k, float(wanted[k]))
        return bool(len(widened))
