"""A problem whose parameters and commands take several frames, and whose names clash with the FMU's and the bus's."""

import casadi as ca


def define(problem):
    levels, time = problem.state("levels", size=2), problem.state("time")
    counter, other_time = problem.state("counter"), problem.state("Time")
    flows, status = problem.input("flows", -0.1, 0.3, size=10, weight=range(1, 11)), problem.input("status", 0.7, 1.1)
    gain = problem.parameter("gain", 0.05, 0.01, 0.1)  # no float32 holds these bounds, or the inputs'
    wanted = problem.parameter("wanted", [0.5, -0.5], -2, 2, per_stage=True)
    cost = problem.parameter("cost", 0.25, -2, 2, per_stage=True)
    offsets = problem.parameter("offsets", [0.1, 0.2], -1, 1)
    inflows = ca.vertcat(ca.sum1(flows[:5]), ca.sum1(flows[5:]))
    problem.next(levels=0.5 * levels + inflows + offsets, time=time + 1, counter=status, Time=gain * other_time)
    problem.cost("errors", ca.vertcat(levels - wanted, counter - 4 * cost - gain * time - other_time), weight=3)
    problem.constraint("brim", levels[0], upper=3)
    start = {"levels": [-0.6, 0.4], "Time": 1}
    problem.scenario("filling", start, seconds=0.04, parameters={"cost": 10 * problem.time, "gain": 0.1})
