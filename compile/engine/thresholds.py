"""Every number that a rule of the engines rests on, with its reason.

The Python engine reads these names, and the C engine gets each as a macro. The coefficients of an integration method
are not here: they belong to that method, and only one engine has it.
"""

import math
import sys

# ---- Time ----

SAME_INSTANT = 8 * sys.float_info.epsilon
"""Times that differ by less than this, relatively, are one: 3 * 0.1 is 0.3."""
SHORTEST_STRETCH = 4.0
"""In instants. The integrators refuse a shorter stretch of time, so it is passed without them."""
COARSE_TIME = 1e-11
"""A step this short against the time since the last restart has lost its digits, so time is counted afresh."""

# ---- The length of a step ----

STEPS_BEHIND_TIME = 50.0
"""The fewest steps of a run whose rates read time. Steps grow while nothing moves, and could pass a smooth pulse."""
STEPS_BEHIND_KINKS = 500.0
"""The same for rates with a limit or a table, behind whose flat parts the error test sees nothing coming."""
TURN = math.pi / 8
"""How far the argument of a sine may move in a step, or between two samples of a guard, so that no crest is missed."""
FADED = 1e-3
"""In `rtol`. A sine whose amplitude has fallen to this part of its largest is too small to limit the steps."""
FEATURE_EDGE = 2.0
"""A step that takes the argument of a sharp function from beyond one edge to beyond the other has not seen it."""
FOCUS = 0.01
"""Of `rtol`, from such a step until the feature is behind: a feature that is narrow is also steep."""
KINK_UNDERRATING = 100.0
"""By how much the explicit pair's estimate of its error falls short at a kink."""
LONE_ERROR = 30.0
"""In tolerances. The most that one unknown may err in a step of that pair, however many others hide it in the mean."""
FIRST_STRETCH = 0.01
"""Of the time since an event last occurred. The first step after it must not jump over its next occurrence."""

# ---- Scales ----

ORDINARY = 1e-2
"""A variable of this magnitude or more has the scale 1. With the default tolerances, `rtol` takes over here."""
SMALLEST_SCALE = 1e-18
"""Following a variable up from still smaller values would cost steps for digits that nothing reads."""
ROUNDED_SCALE = 1e-4
"""The least scale by which a solved value is judged, as it carries the rounding of the larger values behind it."""
TWO_WAY_GAIN = 4.0
"""States that drive each other share a magnitude, though one alone moves the other this many times less."""
NOISE_PROBE = 1e-10
"""A relative change over which a smooth rate is a straight line, so that all else is rounding noise."""
NOISE_SHARE = 0.01
"""Noise that makes this part of a step's tolerance is what limits the step."""
NOISY_STEPS = 100.0
"""A noisy variable gets a tolerance of what its noise adds up to, over the run divided by this."""
NOISE_WIDENING = 100.0
"""The most that a tolerance which was asked for is widened at once, so that it stops where steps can grow again."""
MOST_NOISE = 1e-13
"""Of the terms of a rate. More than this is no rounding but a jump, for which no tolerance is widened."""
WIDENING = 1000.0
"""In an ill-conditioned loop, such as a bridge of diodes, rounding can exceed the tolerance by this much."""
MOST_WIDENINGS = 2
"""After these, the algebraic unknowns leave the error test, and are solved in every evaluation."""

# ---- Newton's method and least squares ----

SOLVE_RTOL = 1e-8
SOLVE_ATOL = 1e-10
"""The loosest tolerances for algebraic equations, so that events are as sharp at any `rtol`."""
CONVERGED = 1e-3
"""In tolerances. After a step this small, the next would be lost in rounding."""
ROUNDING = 2e-15
"""A relative change this small is rounding, whatever the tolerance."""
NOISE_FLOOR = 100.0
"""In tolerances. A step this small that brings no progress is the rounding error of an ill-conditioned loop."""
LEAST_DAMPING = 1e-15
"""An exponential far from its root needs steps this much shorter than Newton's."""
MOST_ITERATIONS = 200
"""Of Newton's method, or of least squares. A double root gains only one bit in each."""
FIRST_RIDGE = 1e-6
LEAST_RIDGE = 1e-14
MOST_RIDGE = 1e12
"""Levenberg and Marquardt's parameter, against the largest entry of the normal matrix."""
LEAST_PROGRESS = 1e-6
"""A step of least squares that gains less than this part has reached a minimum."""
NEAR_SHIFT = 1e-3
"""Zero is often singular, so a search starts again this far beside it, in nominal values, and then at 1."""
MOST_STAGES = 30
"""Of a homotopy from the start to the solution."""
START_SLACK = 100.0
"""In tolerances. Starts that a user gave to eight digits or so agree."""
DRIFT = 10.0
"""In the run's tolerances, how far an integrator may have left the constraints."""

# ---- Sides of relations ----

BELOW_ZERO = -1e-300
"""The level of a relation that also holds at zero."""
GUARD_NOISE = 1e-7
"""A guard this close to zero, for its scale, may be on the wrong side through rounding alone."""
MOST_ROUNDS = 100
"""Of an instant, beyond those that a chain through all its events needs. More mean a loop."""
MOST_COMBINATIONS = 1024
"""Of sides that are tried where flipping the wrong ones goes in circles."""
MOST_FOLLOWING = 10
"""The longest chain of relations that may follow from one such combination."""
MOST_OPEN = 4
"""Relations in initial equations whose sides are searched as well."""
IMPULSE = 1e-6
"""A relative jump of more than this, in a quantity that must be continuous, needs an impulse."""

# ---- Crossings ----

SAMPLES = 1000.0
"""The fewest samples of the guards in a run, which makes the default `event_resolution`."""
FINEST = 1e-4
"""Of the resolution. The closest that samples follow a guard on its way to zero."""
FIRST_LOOK = 1 / 64
"""Of the resolution. After an event a slope is needed soon, as a guard may start close to zero."""
NARROWEST = 1e-18
"""Of a bracket. Just after a restart floats are far denser than the interpolant is exact."""
BAND_ATOLS = 100.0
"""The widest dead band of a guard in rounding noise, in `atol`."""
BAND_GROWTH = 10.0
"""Each time that a guard crosses its band again at once."""
SOON = 4.0
"""In resolutions. A relation that switches back within this time, never clear of zero, lies in noise."""
MOST_AT_FULL_WIDTH = 20
"""Crossings of the widest band, after which a relation is chattering."""
GUARD_PROBE = 1e-9
"""In scales. The change of the unknowns by which a guard's own scale is measured. A fast sine is straight over it."""

# ---- Events that never let time go on ----

RAPID = 1e-9
"""Two occurrences of an event are in rapid succession if they are this close, against the length of the run so far."""
EARLY = 1e-6
"""Of the whole run. Until then, that length counts as this."""
MOST_RAPID_WHENS = 3
MOST_RAPID_SWITCHES = 40
"""A network of diodes may need many switches in a row to find its way."""
STEADY = 3.0
"""Gaps shrink steadily while their ratio changes by less than this factor."""
CLOSING = 0.1
"""Jumps of a state are closing in on each other once their gap is this part of the first."""
COLLAPSE = 1e-5
"""Gaps that shrink steadily to this part of the first are taken to go on shrinking for ever."""
CAREFUL_STEPS = 30.0
"""In the gap to the next such jump. A bounce lower than the tolerance is invisible to the error test."""
LOST_LEAST = 1e-3
LOST_MOST = 0.03
"""A jump that fails to come was lost in the tolerance if gaps had shrunk to 10 sqrt(rtol), within these limits."""

# ---- Runs that never end ----

FIRST_REVIEW = 20
"""Steps between two reviews of the run, to which an eighth of those so far is added. A wrong choice shows early."""
STALL_WINDOW = 20_000
STALL_GAIN = 0.01
ENDLESS = 1e9
"""A run has stalled if a window of steps adds less than this part to it, and it would need this many more."""
CRAWL_WINDOW = 2000
CRAWL = 1e-3
"""A window of steps this much shorter than the mean so far is a crawl. The explicit pair may crawl along a hidden jump,
and any stepper after an algebraic unknown that rounding shakes."""
MOST_STUCK = 100
"""Steps in a row that time cannot tell from none."""
UNBOUNDED = 1e150
"""The square of this is near the largest float."""
ESCAPED = 1e8
ESCAPE_RATE = 1e6
"""A state this large, which would grow by this many powers of e in the time so far, escapes in finite time."""
RECENT = 1e-6
"""Of the run so far. A value that was not finite this close to a failure is its cause."""

# ---- Delays ----

SHORTEST_DELAY = 1e-5
"""Of the run. Steps need not be shorter than this for a delay's sake: a straight line spans the gap to the present."""
VARYING_DELAY = 0.5
"""The part of a delay that a step may take, where the delay could shrink meanwhile."""
MOST_FITS = 200
"""Tries at pieces of the past within one step. A kink takes some forty, and noise would take any number."""
BREAK = 30.0
"""In tolerances. Two pieces of the past that disagree by this much, in value or in a derivative, meet at a break."""
BREAK_ORDER = 3
"""The highest derivative whose jump is carried forward. The error test copes with those above."""

# ---- The choice of method ----

FEW_STEPS = 500.0
"""A run whose remaining length is fewer of its fastest time constants than this is not worth a Jacobian."""
STABLE = 0.3
"""Step size times spectral radius below which the explicit pair could take the steps that BDF is taking."""
MANY_STEPS = 3000.0
"""Fewer remaining steps of BDF than this cannot repay a trial of that pair."""
TRIAL_STEPS = 120
"""Enough for a method to reach its order and its step size."""
EXPLICIT_WORTH = 0.8
"""What a step of that pair, with its six evaluations, is worth against one of BDF of the same length."""
HELD_BACK = 0.5
"""Step size times spectral radius from which stiffness may hold that pair back: at a tight tolerance, well before
its limit of stability, which is 3.3."""
EXPLICIT_SAFETY = 0.9
"""Its next step aims this far below the one that would just meet the tolerance, so that few are rejected."""
EXPLICIT_GROWTH = 5.0
"""The most that its step grows at once."""
BRIDGE = 50.0
"""In the model's fastest time constants. For so long after the start or an event, that pair stands in for BDF. Then
the fast motions are over, and stiffness would hold it back."""
BRIDGE_REACH = 3.0
"""A bridge is made up to this many times as long to reach an event that is known ahead, as BDF could not repay its
start before that."""
SHORTEST_BRIDGE = 1e-4
"""Of the run. A model that is stiffer than this makes a bridge may have no motion at all in so short a time."""
FEWEST_BRIDGED = 500
"""States. For fewer, a restart of BDF is over in a millisecond."""
FIRST_NONSTIFF_TRIAL = 1000
"""A run that needed BDF keeps it for at least this many steps."""
MOST_KRYLOV = 4.0
"""Iterations of GMRES for each of Newton's method. Beyond this the blocks cannot stand for the whole."""
FREE_KRYLOV = 50
"""Iterations that are not held against the blocks, so that a few hard steps decide nothing."""
MOST_RETAKEN = 3
"""Steps that the blocks could not solve, and one more in every hundred: the whole factorisation may be dear."""
JACOBIAN_REACH = 10.0
"""CVODES gets a fresh Jacobian once its step has grown by this much. With an old one that is far too large, every
correction is small, and steps along a straight line pass all its tests."""
MOST_FAILURES = 30
"""In one step. SUNDIALS gives up after 7 to 10, which is too soon when a step must shrink by many orders."""
