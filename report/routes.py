"""The agents' routes, reduced to what a figure or the report's player needs."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.chart import LARGEST, Array, Chart, Line, ticks, with_unit
from ..base.labels import shortened
from ..systems.runs.display import View

# The player's data is held to this many 16-bit numbers, unless that would leave fewer than the fewest frames.
_BUDGET = 240_000
_FEWEST_FRAMES = 24
_MISSING = 0xFFFF


def routes(view: View, frames: int = 900) -> tuple[Array, Array]:
    """The times kept, and the first three coordinates of the positions, indexed by time, agent and coordinate."""
    run = view.run
    size = min(len(run.coordinates), 3)
    # The output times may be too far apart to show a route's bends.
    has_detail = f"{run.agents[0]}.position" in run.detail
    t, signals = (run.detail["t"], run.detail) if has_detail else (run.t, run.signals)
    paths = np.full((len(t), len(run.agents), size), np.nan)
    for k, agent in enumerate(run.agents):
        if (position := signals.get(f"{agent}.position")) is not None:
            paths[:, k] = np.reshape(position, (len(t), len(run.coordinates)))[:, :size]
    paths[~(np.abs(paths) < LARGEST).all(axis=2)] = np.nan
    kept = _frames(paths, int(np.clip(_BUDGET // (len(run.agents) * size), _FEWEST_FRAMES, frames)))
    return t[kept], paths[kept]


def _frames(paths: Array, most: int) -> NDArray[np.intp]:
    """Samples spaced by the distance travelled as well as by time, so that quick manoeuvres keep their shape."""
    if len(paths) <= most:
        return np.arange(len(paths))
    travel = np.r_[0.0, np.nan_to_num(np.abs(np.diff(paths, axis=0))).max(axis=(1, 2)).cumsum()]
    progress = np.linspace(0, 1, len(paths)) + 2 * travel / (travel[-1] or 1.0)
    return np.unique(np.minimum(np.searchsorted(progress, np.linspace(0, progress[-1], most)), len(paths) - 1))


def landmarks(view: View) -> tuple[Array, Array]:
    """The optima of the surviving parts, and the safe points of the isolated agents, one a row."""
    outcome, size = view.outcome, len(view.run.coordinates)
    optima = [part.optimum for part in outcome.parts]
    optima += [share for part in outcome.parts for share in part.shares.values()]
    safe = [outcome.safe.get(agent) for agent in outcome.isolated]

    def rows(points: list[Any]) -> Array:
        table = np.array([point for point in points if point is not None], dtype=float).reshape(-1, size)[:, :3]
        return np.unique(table[np.isfinite(table).all(axis=1)], axis=0)

    return rows(optima), rows(safe)


def bounds(paths: Array, *points: Array) -> list[tuple[float, float]]:
    """The ends of each axis, around the routes and some points."""
    everything = np.concatenate([paths.reshape(-1, paths.shape[2]), *points])
    return [Chart("", (Line(column, column, ""),)).value_range() for column in everything.T]


def axis_names(view: View) -> list[str]:
    return [with_unit(shortened(name, 16), [view.unit("position", k)]) for k, name in enumerate(view.run.coordinates)]


def playback(view: View) -> dict[str, Any] | None:
    """What the report's script plays. Coordinates are shares of their axis, and the routes' are packed in 16 bits."""
    t, paths = routes(view)
    if not np.isfinite(paths).any():
        return None
    optima, safe = landmarks(view)
    low, high = np.array(bounds(paths, optima, safe)).T
    packed = np.where(np.isnan(paths), _MISSING, np.rint((paths - low) / (high - low) * (_MISSING - 1))).astype("<u2")
    found, isolated = view.found, set(view.outcome.isolated)
    return {
        "t": [float(f"{time:.9g}") for time in t],
        "count": len(view.run.agents),
        "paths": base64.b64encode(packed.tobytes()).decode(),
        "axes": [
            {"name": name, "ticks": [[(value - a) / (b - a), text] for value, text in ticks(a, b)]}
            for name, a, b in zip(axis_names(view), low, high, strict=False)
        ],
        "timeTicks": [
            [value, text] for value, text in ticks(float(t[0]), float(t[-1]) if t[-1] > t[0] else t[0] + 1.0, 8)
        ],
        "optima": ((optima - low) / (high - low)).tolist(),
        "safe": ((safe - low) / (high - low)).tolist(),
        "notable": [
            {
                "index": k,
                "name": shortened(agent, 16) if agent in view.colours else None,
                "colour": view.colours.get(agent),
                "attacks": [[attack.start, attack.end] for attack in found.attacked.get(agent, ())],
                "alarm": alarm.time if (alarm := found.alarm(agent)) else None,
                "isolated": agent in isolated,
            }
            for k, agent in enumerate(view.run.agents)
            if agent in view.colours or agent in found.attacked or found.alarm(agent)
        ],
    }
