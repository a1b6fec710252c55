"""A block on a moving belt, held by a spring. It sticks, is carried along, breaks loose and slides back."""

import numpy as np

from shoal import Diagram, compile_diagram
from shoal.blocks.translational import ConstantSpeed, Fixed, Mass, Spring, SupportFriction

MASS, STIFFNESS, BELT, SLIDING, PEAK = 1.0, 25.0, 0.2, 4.0, 1.5

rig = Diagram()
wall = rig.add("wall", Fixed())
spring = rig.add("spring", Spring(c=STIFFNESS))
block = rig.add("block", Mass(m=MASS, s_start=0.0, v_start=BELT))
contact = rig.add("contact", SupportFriction(f_pos=[[0, SLIDING]], peak=PEAK, useSupport=True))
belt = rig.add("belt", ConstantSpeed(v_fixed=BELT))
rig.connect(wall.flange, spring.flange_a)
rig.connect(spring.flange_b, block.flange_a)
rig.connect(block.flange_b, contact.flange_a)
rig.connect(contact.support, belt.flange)

result = compile_diagram(rig).simulate(stop=6.0)
result.plot("block.s", "block.v", "contact.f", file="stick_slip.png", width=6)
periods = np.diff([event.time for event in result.events if event.name == "contact.slip"])
print(f"It breaks loose every {periods.mean():.4f} s.")

# It slides through part of a free swing about the point where the spring balances the friction, and is carried back.
frequency = np.sqrt(STIFFNESS / MASS)
overshoot = (PEAK - 1) * SLIDING / STIFFNESS
swing = (np.pi + 2 * np.arctan(BELT / (frequency * overshoot))) / frequency
np.testing.assert_allclose(periods, swing + 2 * overshoot / BELT, rtol=0, atol=1e-5)
