"""Examples of the Modelica Standard Library 4.0.0, built from library parts under that library's names."""

from itertools import pairwise

import numpy as np
from netlists import circuit, wired

from shoal.blocks import electrical as e
from shoal.blocks import rotational, signal, thermal, translational

C2, C4 = 1 / (1.704992**2 * 1.304), 1 / (1.179945**2 * 0.8586)


def cauer():
    return circuit(
        V=(e.StepVoltage(1, startTime=1), "in 0"),
        R1=(e.Resistor(1), "in n1"),
        R2=(e.Resistor(1), "n3 0"),
        C1=(e.Capacitor(1.072, v_start=0), "n1 0"),
        C2=(e.Capacitor(C2), "n1 n2"),
        C3=(e.Capacitor(1.682, v_start=0), "n2 0"),
        C4=(e.Capacitor(C4), "n2 n3"),
        C5=(e.Capacitor(0.7262, v_start=0), "n3 0"),
        L1=(e.Inductor(1.304, i_start=0), "n1 n2"),
        L2=(e.Inductor(0.8586, i_start=0), "n2 n3"),
    )


DIODES = {"Ideal": (0, 0, 0, 0), "With_Ron_Goff": (-9, 0.1, 0.1, 0), "With_Ron_Goff_Vknee": (0, 0.2, 0.2, 5)}


def diodes():
    parts = {}
    for k, (name, (offset, *law)) in enumerate(DIODES.items()):
        parts[f"source{k}"] = (e.SineVoltage(10, 1, offset=offset), f"a{k} 0")
        parts[name] = (e.IdealDiode(*law), f"a{k} b{k}")
        parts[f"R{k}"] = (e.Resistor(1e-3), f"b{k} 0")
    return circuit(**parts)


def heater():
    return circuit(
        "resistor.heatPort heatCapacitor.port conductor.port_a sensor.port, conductor.port_b ambient.port,"
        "ramp.y onOffController.reference, sensor.T onOffController.u, onOffController.y invert.u,"
        "invert.y switch.control",
        source=(e.ConstantVoltage(10), "a 0"),
        switch=(e.IdealOpeningSwitch(), "a b"),
        resistor=(e.Resistor(10, alpha=1 / 255, T_ref=293.15, useHeatPort=True), "b 0"),
        heatCapacitor=thermal.HeatCapacitor(1, T_start=293.15),
        conductor=thermal.ThermalConductor(0.1),
        ambient=thermal.Celsius.FixedTemperature(20),
        sensor=thermal.Celsius.TemperatureSensor(),
        ramp=signal.Ramp(25, 6, offset=25, startTime=2),
        onOffController=signal.OnOffController(2),
        invert=signal.Not(),
    )


def dampers():
    return wired(
        "wall.flange damper1.flange_b damper2.flange_b spring2.flange_b springDamper3.flange_b,"
        "mass1.flange_b damper1.flange_a, mass2.flange_b damper2.flange_a spring2.flange_a,"
        "mass3.flange_b springDamper3.flange_a",
        wall=translational.Fixed(4.5),
        damper1=translational.Damper(25),
        damper2=translational.Damper(25),
        spring2=translational.Spring(1, s_rel0=1),
        springDamper3=translational.SpringDamper(1, 25, s_rel0=1),
        **{f"mass{k}": translational.Mass(1, L=1, s_start=3, v_start=10) for k in (1, 2, 3)},
    )


def drive_train():
    diagram = wired(
        "sine.y torque.tau, fixed.flange torque.support gear.support damper.flange_b, torque.flange inertia1.flange_a,"
        "inertia1.flange_b gear.flange_a, gear.flange_b inertia2.flange_a,"
        "inertia2.flange_b spring.flange_a damper.flange_a, spring.flange_b inertia3.flange_a",
        sine=signal.Sine(10, 5),
        fixed=rotational.Fixed(),
        torque=rotational.Torque(useSupport=True),
        inertia1=rotational.Inertia(0.1),
        gear=rotational.IdealGear(10, useSupport=True),
        inertia2=rotational.Inertia(2, phi_start=0, w_start=0),
        spring=rotational.Spring(1e4),
        inertia3=rotational.Inertia(2, w_start=0),
        damper=rotational.Damper(10),
    )
    diagram["spring.phi_rel"].start = 0.0
    return diagram


def two_masses():
    return wired(
        "mass1.port conduction.port_a Tsensor1.port, mass2.port conduction.port_b Tsensor2.port",
        mass1=thermal.HeatCapacitor(15, T_start=373.15),
        mass2=thermal.HeatCapacitor(15, T_start=273.15),
        conduction=thermal.ThermalConductor(10),
        Tsensor1=thermal.Celsius.TemperatureSensor(),
        Tsensor2=thermal.Celsius.TemperatureSensor(),
    )


def row(*names):
    """The wires of parts that follow each other along a shaft."""
    return ",".join(f"{a}.flange_b {b}.flange_a" for a, b in pairwise(names)) + ","


def shaft(J, w=0.0, phi=0.0):
    return rotational.Inertia(J, phi_start=phi, w_start=w)


def backlash():
    return wired(
        "fixed.flange springDamper.flange_a elastoBacklash.flange_a,"
        + row("springDamper", "inertia1")
        + row("elastoBacklash", "inertia2"),
        fixed=rotational.Fixed(),
        springDamper=rotational.SpringDamper(20e3, 50),
        elastoBacklash=rotational.ElastoBacklash(20e3, 50, b=np.pi / 4),
        inertia1=shaft(5, phi=np.pi / 2),
        inertia2=shaft(5, phi=np.pi / 2),
    )


def thyristors():
    valves = {"IdealThyristor1": e.IdealThyristor, "IdealThyristor2": e.IdealThyristor}
    valves |= {"gto1": e.IdealGTOThyristor, "gto2": e.IdealGTOThyristor}
    parts = {}
    for name, kind in valves.items():
        parts[name] = (kind(Vknee=1), f"a {name}")
        parts[f"{name}_load"] = (e.Resistor(1e-3), f"{name} 0")
    return circuit(
        "booleanStep1.y IdealThyristor1.fire gto1.fire, pulse.y IdealThyristor2.fire gto2.fire",
        source=(e.SineVoltage(10), "a 0"),
        booleanStep1=signal.BooleanTable([1.25, 3.2, 4.2, 4.25, 5.7, 5.72]),
        pulse=signal.BooleanPulse(20, 1, startTime=0.15),
        **parts,
    )


def clocked_drive():
    return wired(
        "ramp.y error.u1, speed.w error.u2, error.y sampler.u, sampler.y PI.u, PI.y hold.u, hold.y torque.tau,"
        "load.flange_a torque.flange speed.flange",
        ramp=signal.Ramp(1, 2),
        error=signal.Feedback(),
        sampler=signal.Sampler(0.1),
        PI=signal.DiscreteStateSpace(1, 1, 110, 220, 0.1),
        hold=signal.ZeroOrderHold(0.1),
        torque=rotational.Torque(),
        load=shaft(10),
        speed=rotational.SpeedSensor(),
    )


def coupled_clutches():
    return wired(
        row("J1", "clutch1", "J2", "clutch2", "J3", "clutch3", "J4") + "sine.y torque.tau, torque.flange J1.flange_a,"
        "u1.y clutch1.f_normalized, u2.y clutch2.f_normalized, u3.y clutch3.f_normalized",
        sine=signal.Sine(10, 5),
        torque=rotational.Torque(),
        u1=signal.Cosine(1, 0.2),
        u2=signal.Step(startTime=0.4),
        u3=signal.Step(startTime=0.9),
        J1=shaft(1, 10),
        **{f"J{k}": shaft(1) for k in (2, 3, 4)},
        **{f"clutch{k}": rotational.Clutch(20, peak=1.1) for k in (1, 2, 3)},
    )


def transistor():
    """An NPN with the resistances of its leads, and a capacitor at its base."""
    diagram = circuit(
        rtb=(e.Resistor(0.05), "lead base"),
        rtc=(e.Resistor(0.1), "out collector"),
        ct=(e.Capacitor(1e-10, v_start=0), "base 0"),
        Tr=(e.NPN(UIC=True), "collector base emitter", "C B E"),
    )
    for name, pin in {"b": "rtb.p", "c": "rtc.p", "e": "Tr.E"}.items():
        diagram.expose(name, diagram[pin])
    return diagram


def difference_amplifier():
    nodes = {"C1": "in1 0", "C2": "out1 0", "C3": "in2 0", "C4": "0 out2", "C5": "tail 0"}
    return circuit(
        supply=(e.RampVoltage(15, 1e-9), "supply 0"),
        sink=(e.RampCurrent(0.16, 1e-9), "tail 0"),
        burst=(e.ExpSineVoltage(0.2, 2e8, damping=1e7), "burst 0"),
        R1=(e.Resistor(1e-4), "burst in1"),
        R2=(e.Resistor(1e-4), "in2 0"),
        R3=(e.Resistor(100), "supply out1"),
        R4=(e.Resistor(100), "supply out2"),
        Transistor1=(transistor(), "out1 in1 tail", "c b e"),
        Transistor2=(transistor(), "out2 in2 tail", "c b e"),
        **{name: (e.Capacitor(1e-10, v_start=0), places) for name, places in nodes.items()},
    )


def friction():
    return wired(
        row("inertia3", "clutch", "inertia2", "spring", "inertia1", "brake") + "torque.flange inertia3.flange_a,"
        "sine.y burst.u1, until.y burst.u2, burst.y torque.tau, on.y clutch.f_normalized, step.y brake.f_normalized",
        sine=signal.Sine(200, 50 / np.pi),
        until=signal.Step(-1, offset=1, startTime=0.5),
        burst=signal.Product(),
        torque=rotational.Torque(),
        inertia3=shaft(1, 100),
        clutch=rotational.Clutch(160),
        inertia2=shaft(0.05, 90),
        spring=rotational.SpringDamper(160, 1),
        inertia1=shaft(1, 90),
        brake=rotational.Brake(1600),
        on=signal.Constant(),
        step=signal.Step(startTime=0.5),
    )


def friction_with_stops():
    speeds = np.linspace(0, 12, 50)
    return wired(
        "sine.y force1.f force2.f, force1.flange stop1.flange_a, force2.flange mass.flange_a,"
        "fixed.flange spring.flange_a," + row("mass", "supportFriction") + row("spring", "stop2"),
        sine=signal.Sine(25, 0.25),
        force1=translational.Force(),
        force2=translational.Force(),
        stop1=translational.MassWithStopAndFriction(L=1, s_start=0, v_start=0),
        mass=translational.Mass(s_start=0, v_start=0),
        supportFriction=translational.SupportFriction(np.column_stack([speeds, speeds + 5 + 10 * np.exp(-2 * speeds)])),
        fixed=translational.Fixed(-1.75),
        spring=translational.Spring(500, s_rel0=1),
        stop2=translational.MassWithStopAndFriction(
            L=1, smax=0.9, smin=-0.9, F_Coulomb=3, F_Stribeck=5, s_start=0, v_start=-5
        ),
    )


def heating_rectifier():
    return circuit(
        "diode.heatPort conductor.port_a, conductor.port_b HeatCapacitor1.port",
        source=(e.SineVoltage(), "a 0"),
        diode=(e.Diode(useTemperatureDependency=True), "a b"),
        Capacitor1=(e.Capacitor(1, v_start=0), "b 0"),
        load=(e.Resistor(1), "b 0"),
        conductor=thermal.ThermalConductor(10),
        HeatCapacitor1=thermal.HeatCapacitor(1, T_start=293.15),
    )


def lossy_gear():
    return wired(
        row("Inertia1", "gear", "Inertia2") + "sine.y torque1.tau, ramp.y torque2.tau,"
        "torque1.flange Inertia1.flange_a, torque2.flange Inertia2.flange_b",
        sine=signal.Sine(10),
        ramp=signal.Ramp(5, 2, offset=-10),
        torque1=rotational.Torque(),
        torque2=rotational.Torque(),
        Inertia1=rotational.Inertia(1),
        gear=rotational.LossyGear(2, lossTable=[[0, 0.5, 0.5, 0, 0]]),
        Inertia2=shaft(1.5),
    )


def multivibrator(start="LowerLimit"):
    return circuit(
        opAmp=(e.IdealizedOpAmpLimited(homotopyType=start), "plus minus out", "in_p in_n out"),
        r1=(e.Resistor(1000), "plus 0"),
        r2=(e.Resistor(1000), "out plus"),
        r=(e.Resistor(1000), "out minus"),
        c=(e.Capacitor(0.1 / (2000 * np.log(3)), v_start=1), "minus 0"),
    )


def one_way_clutch():
    return wired(
        row("inertiaIn", "oneWayClutch", "inertiaOut") + "sine.y torque.tau, torque.flange inertiaIn.flange_a,"
        "pulse.y oneWayClutch.f_normalized",
        sine=signal.Sine(10, 3),
        torque=rotational.Torque(),
        pulse=signal.Pulse(1, 50, 1.3, startTime=0.3),
        inertiaIn=shaft(1, -0.5),
        oneWayClutch=rotational.OneWayClutch(3, peak=25),
        inertiaOut=shaft(1),
    )


def overvoltage_protection():
    return circuit(
        source=(e.SineVoltage(10, 5), "a 0"),
        Rv=(e.Resistor(20), "a b"),
        RL=(e.Resistor(2000), "b 0"),
        CL=(e.Capacitor(1e-7, v_start=0), "b 0"),
        upper=(e.ZDiode(), "b middle"),
        lower=(e.ZDiode(), "0 middle"),
    )


def slew_rate_limiter():
    return wired(
        "step.y limit_v.u, limit_v.y v.u, v.y limit_a.u, limit_a.y positionSmoothed.u a.u",
        step=signal.Step(startTime=0.1),
        limit_v=signal.SlewRateLimiter(2, Td=1e-4, y_start=0),
        v=signal.Der(),
        limit_a=signal.SlewRateLimiter(20, Td=1e-4, y_start=0),
        positionSmoothed=signal.Integrator(),
        a=signal.Der(),
    )


def switch_with_arc():
    parts = {}
    for k, switch in enumerate([e.IdealClosingSwitch(), e.CloserWithArc()], 1):
        parts[f"switch{k}"] = (switch, f"a b{k}")
        parts[f"inductor{k}"] = (e.Inductor(0.1, i_start=0), f"b{k} c{k}")
        parts[f"resistor{k}"] = (e.Resistor(1), f"c{k} 0")
    return circuit(
        "pulse.y switch1.control switch2.control",
        source=(e.ConstantVoltage(50), "a 0"),
        pulse=signal.BooleanPulse(),
        **parts,
    )


def started(diagram, **starts):
    """Fix further starts. In a name, "__" stands for a dot."""
    for name, value in starts.items():
        diagram[name.replace("__", ".")].start = value
    return diagram


def heat_losses():
    heats = {"useHeatPort": True}
    lossy = {
        "damper": rotational.Damper(10, **heats),
        "springDamper": rotational.SpringDamper(1e4, 20, **heats),
        "elastoBacklash": rotational.ElastoBacklash(1e5, 100, b=0.001, **heats),
        "bearingFriction": rotational.BearingFriction(**heats),
        "lossyGear": rotational.LossyGear(2, lossTable=[[0, 0.8, 0.8, 1, 1], [1, 0.7, 0.7, 2, 2]], **heats),
        "clutch": rotational.Clutch(10, **heats),
        "oneWayClutch": rotational.OneWayClutch(1, **heats),
        "brake": rotational.Brake(2, **heats),
    }
    return wired(
        row(
            "damper", "inertia1", "springDamper", "inertia2", "elastoBacklash", "inertia3", "bearingFriction", "spring3"
        )
        + row("spring3", "inertia4", "lossyGear", "clutch", "inertia5", "oneWayClutch", "inertia6", "brake")
        + "fixed.flange damper.flange_a, sine.y torque.tau, torque.flange meter.flange_a,"
        "meter.flange_b inertia1.flange_a,"
        "sine2.y clutch.f_normalized oneWayClutch.f_normalized brake.f_normalized, meter.power work.u,"
        "heat.port " + " ".join(f"{name}.heatPort" for name in lossy),
        sine=signal.Sine(20, 5),
        sine2=signal.Sine(1, 0.2),
        torque=rotational.Torque(),
        fixed=rotational.Fixed(),
        spring3=rotational.Spring(1e4),
        meter=rotational.PowerSensor(),
        work=signal.Integrator(),
        heat=thermal.HeatCapacitor(1, T_start=300),
        **lossy,
        **{f"inertia{k}": shaft(2) for k in range(1, 7)},
    )


def translational_heat_losses():
    heats = {"useHeatPort": True}
    stop = {"F_prop": 0.5, "F_Coulomb": 1, "F_Stribeck": 2, "smin": 0, "smax": 0.4}
    lossy = {
        "springDamper": translational.SpringDamper(100, 10, **heats),
        "damper": translational.Damper(10, **heats),
        "elastoGap": translational.ElastoGap(100, 20, s_rel0=-0.02, **heats),
        "supportFriction": translational.SupportFriction(**heats),
        "brake": translational.Brake(10, **heats),
        "springDamper1": translational.SpringDamper(1e4, 1e3, **heats),
        "stop": translational.MassWithStopAndFriction(L=0.1, v_start=0, **stop, **heats),
    }
    diagram = wired(
        row("elastoGap", "mass1", "springDamper", "mass2", "supportFriction", "spring", "mass3", "brake")
        + row("brake", "springDamper1", "stop")
        + "fixed.flange damper.flange_b elastoGap.flange_a, sine1.y force.f, force.flange meter.flange_a,"
        "meter.flange_b mass1.flange_a damper.flange_a, sine2.y brake.f_normalized, meter.power work.u,"
        "heat.port " + " ".join(f"{name}.heatPort" for name in lossy),
        sine1=signal.Sine(20),
        sine2=signal.Sine(10, 2),
        force=translational.Force(),
        fixed=translational.Fixed(),
        mass1=translational.Mass(L=0.1, s_start=0, v_start=0),
        mass2=translational.Mass(L=0.1),
        mass3=translational.Mass(L=0.1, v_start=0),
        spring=translational.Spring(100),
        meter=translational.PowerSensor(),
        work=signal.Integrator(),
        heat=thermal.HeatCapacitor(1, T_start=300),
        **lossy,
    )
    return started(diagram, springDamper__s_rel=0, springDamper__v_rel=0, spring__s_rel=0, springDamper1__s_rel=0)


def gear_shift():
    diagram = wired(
        "step.flange engine.flange_a, engine.flange_b planetary.sun clutch.flange_a,"
        "planetary.ring clutch.flange_b brake.flange_a, planetary.carrier load.flange_a, load.flange_b fan.flange,"
        "ramp.y clutch.f_normalized rest.u2, one.y rest.u1, rest.y brake.f_normalized",
        step=rotational.TorqueStep(20, startTime=0.5),
        engine=rotational.Inertia(1),
        planetary=rotational.IdealPlanetary(1.5),
        load=shaft(10),
        fan=rotational.QuadraticSpeedDependentTorque(-20, 10 * np.pi / 3),
        clutch=rotational.Clutch(100, cgeo=2),
        brake=rotational.Brake(100, cgeo=2),
        ramp=signal.Ramp(1, 0.1, startTime=2),
        one=signal.Constant(),
        rest=signal.Feedback(),
    )
    return started(diagram, clutch__phi_rel=0, clutch__w_rel=0)


def lossy_gear_with_bearing():
    diagram = lossy_gear()
    diagram.add("bearingFriction", rotational.BearingFriction([[0, 0.5], [1, 1]]))
    diagram.connect("Inertia1.flange_a", "bearingFriction.flange_b")
    return diagram


def lossy_gear_driven_from_behind():
    return wired(
        row("Inertia1", "gear", "Inertia2") + "step.flange Inertia2.flange_b",
        Inertia1=rotational.Inertia(1e-3),
        gear=rotational.LossyGear(1, lossTable=[[0, 0.25, 0.25, 0.625, 2.5]]),
        Inertia2=shaft(1e-3, 10),
        step=rotational.TorqueStep(startTime=0.5),
    )


def pid_controller():
    diagram = wired(
        row("inertia1", "spring", "inertia2") + "move.y integrator.u, integrator.y PI.u_s, speed.w PI.u_m,"
        "PI.y torque.tau, inertia1.flange_a torque.flange speed.flange, inertia2.flange_b load.flange",
        move=signal.KinematicPTP(np.pi / 2, startTime=0.5),
        integrator=signal.Integrator(),
        PI=signal.LimPID(100, 0.1, yMax=12, Ni=0.1, controllerType="PI", initType="SteadyState"),
        torque=rotational.Torque(),
        inertia1=rotational.Inertia(1, phi_start=0),
        spring=rotational.SpringDamper(1e4, 100),
        inertia2=rotational.Inertia(2),
        speed=rotational.SpeedSensor(),
        load=rotational.ConstantTorque(10),
    )
    return started(diagram, inertia1__a=0, inertia2__a=0, spring__w_rel=0)


def heating_inverter():
    return circuit(
        "upper.heatPort TC1.port_a, lower.heatPort TC2.port_a, heat.port TC1.port_b TC2.port_b TC3.port_a,"
        "TC3.port_b air.port",
        wave=(e.SineVoltage(5), "in 0"),
        supply=(e.RampVoltage(5, 1e-2), "top 0"),
        upper=(e.PMOS(useTemperatureDependency=True), "top in out top", "D G S B"),
        lower=(e.NMOS(useTemperatureDependency=True), "out in 0 0", "D G S B"),
        load=(e.Capacitor(1e-5, v_start=0), "out 0"),
        heat=thermal.HeatCapacitor(0.01, T_start=293.15),
        air=thermal.FixedTemperature(300),
        **{f"TC{k}": thermal.ThermalConductor(0.01) for k in (1, 2, 3)},
    )


def heating_nor_gate():
    law = {"Bf": 100, "Br": 1, "Is": 1e-14, "Vak": 0, "Gbc": 1e-12, "Gbe": 1e-12, "useTemperatureDependency": True}
    law |= dict.fromkeys(["Tauf", "Taur", "Ccs", "Cje", "Cjc"], 0)
    parts = {}
    for k, start in ((1, 55), (2, 65)):
        shape = {"rising": 5, "width": 15, "falling": 5, "period": 50, "nperiod": 10, "startTime": start}
        parts[f"V{k}"] = (e.TrapezoidVoltage(6, **shape), f"in{k} 0")
        parts[f"R{k}"] = (e.Resistor(1800), f"in{k} base{k}")
        parts[f"C{k}"] = (e.Capacitor(0), f"base{k} 0")
        parts[f"T{k}"] = (e.NPN(**law), f"out base{k} 0", "C B E")
        parts[f"TC{k}"] = thermal.ThermalConductor(0.01)
    return circuit(
        "T1.heatPort TC1.port_a, T2.heatPort TC2.port_a, heat.port TC1.port_b TC2.port_b",
        supply=(e.RampVoltage(6, 5), "top 0"),
        RI=(e.Resistor(40), "top out"),
        load=(e.Capacitor(0), "out 0"),
        heat=thermal.HeatCapacitor(0.1, T_start=293.15),
        **parts,
    )


def nand_gate():
    shape = {"rising": 1e-9, "width": 19e-9, "falling": 1e-9, "period": 40e-9}
    size, pins = {"W": 6.5e-6, "L": 3.1e-6}, "D G S B"
    return circuit(
        VIN1=(e.TrapezoidVoltage(3.5, startTime=20e-9, **shape), "x1 0"),
        VIN2=(e.TrapezoidVoltage(3.5, startTime=10e-9, **shape), "x2 0"),
        VDD=(e.RampVoltage(5, 1e-9), "top 0"),
        TP1=(e.PMOS(**size), "top x2 y 0", pins),
        TP2=(e.PMOS(**size), "top x1 y 0", pins),
        TN1=(e.NMOS(**size), "y x2 middle 0", pins),
        TN2=(e.NMOS(**size), "middle x1 0 0", pins),
        C4=(e.Capacitor(0.4e-13, v_start=0), "y 0"),
        C7=(e.Capacitor(0.4e-13, v_start=0), "middle 0"),
    )


def thyristor_behaviour():
    return circuit(
        source=(e.SineVoltage(30, 1e4), "a 0"),
        thyristor=(e.Thyristor(), "a k g", "Anode Cathode Gate"),
        gate=(e.PulseCurrent(0.005, 10, 1e-4, startTime=2e-5), "k g"),
        R=(e.Resistor(10), "k b"),
        L=(e.Inductor(2e-6, i_start=0), "b 0"),
    )


def simple_triac():
    shape = {"rising": 1e-6, "width": 5e-6, "falling": 1e-6, "period": 5e-5, "startTime": 2e-5}
    return circuit(
        source=(e.SineVoltage(30, 1e4), "a 0"),
        R=(e.Resistor(10), "a b"),
        L=(e.Inductor(2e-6, i_start=0), "b c"),
        triac=(e.SimpleTriac(VDRM=400, VRRM=400), "0 c g", "p n g"),
        gate=(e.TrapezoidCurrent(0.005, **shape), "0 g"),
    )
