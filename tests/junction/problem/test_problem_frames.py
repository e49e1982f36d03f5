"""A problem in x and y means the same wherever the frame's origin is, also in float32."""

from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.planning.design import make_design
from gpmpc_codegen.junction.problem.checking import checked_problem
from gpmpc_codegen.junction.problem.rewriting import in_float32, shifted
from gpmpc_codegen.junction.problem.statement import Problem, Statements
from gpmpc_codegen.junction.problem.storing import stored
from gpmpc_codegen.junction.symbolic.ocp import make_ocp

UTM = np.array([500300.37, 5400200.61])
SPEED_LIMITS = ca.interpolant("limits", "linear", [[-900, -5, 5, 900]], [9, 9, 4, 4])
CONSTRAINTS = {
    "a post": lambda p, x, y: ((p.x - x) ** 2 + (p.y - y) ** 2, {"lower": 1.5**2}),
    "a kerb": lambda p, x, y: (0.6 * p.x - p.y / 1.25, {"upper": 0.6 * x - y / 1.25}),
    "a slow zone": lambda p, x, y: (p.speed / (1 + ca.exp(ca.fmin(y - ca.fmax(p.y, y - 40), 30))), {"upper": 5}),
    "a root": lambda p, x, y: (ca.sqrt(p.x - x + 500), {"upper": 500**0.5}),
    "a table": lambda p, x, y: (p.speed - SPEED_LIMITS(p.y - y), {"upper": 1}),
}


def checked(paper, shift, define):
    """On the paper's site, moved by `shift`. `define` is also given a point 1.2 m beside the middle of the route."""
    path = (np.array(paper.settings.ego.path) + shift).tolist()
    settings = paper.variant(ego={"path": path}, problem={"file": "p.py"}).settings
    design = make_design(replace(paper.model, origin=paper.model.origin + shift), settings, "")
    stated, curve = Statements(), design.route.curve
    problem = Problem(design.settings.ego, design.settings.controller.weights, stated)
    define(problem, *(curve.place(curve.length / 2, 1.2) + design.model.origin).tolist())
    return replace(design, problem=checked_problem(stored(stated), Path("p.py"), design))


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_the_solver_gets_the_same_constraint_in_any_frame_and_float32_can_compute_it(paper, name):
    def define(problem, x, y):
        value, bounds = CONSTRAINTS[name](problem, x, y)
        problem.constraint("own", value, **bounds)

    found = []
    for design in (checked(paper, shift, define) for shift in (np.zeros(2), np.array([300.0, 0.0]), UTM)):
        ocp, curve = make_ocp(design), design.route.curve
        state, _, parameters = ocp.symbols()
        row = ocp.constraint_values(state, 0, np.zeros(parameters.numel()))[len(ocp.constraints) - 1]
        points = np.zeros((len(curve.points), state.numel()))
        points[:, :2], points[:, 2] = curve.points, 6.0
        found.append(ca.Function("row", [state], [row]).map(len(points))(points.T).full().ravel())
        np.testing.assert_allclose(in_float32(row, state, points)[:, 0], found[-1], rtol=1e-4, atol=2e-3)
        assert design.problem.needs_float64 is None and np.ptp(found[-1]) > 2  # of the solver's units
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-6, atol=1e-6)


def test_a_position_that_float32_cannot_hold_is_refused_with_its_cure(paper, own_paper):
    def movable(problem, x, y):
        north = problem.parameter("north", y, y - 50, y + 50)
        problem.constraint("post", (problem.x - x) ** 2 + (problem.y - north) ** 2, lower=1)

    assert checked(paper, np.zeros(2), movable).problem.needs_float64 is None
    assert "too large for float32" in checked(paper, UTM, movable).problem.needs_float64
    project = own_paper(add='[problem]\nfile = "problem.py"\n').variant(solver={"precision": "float32"})
    (project.project.folder / "problem.py").write_text("def define(p):\n    p.cost('c', (p.y + 5e6)**2 - 2.5e13)\n")
    with pytest.raises(GpmpcError, match=r"problem\.py, line 2: .* too large for float32"):
        project.build("host", "static")


X, Y = ca.SX.sym("x"), ca.SX.sym("y")
BINARY = [ca.plus, ca.minus, ca.times, ca.fmin, ca.fmax, ca.lt, lambda a, b: a / (1 + b**2), lambda a, b: -a + 2 * b]
EXPRESSIONS = st.recursive(
    st.sampled_from([X, Y, ca.SX(0.7), ca.SX(-3.3)]),
    lambda parts: st.builds(lambda operate, a, b: operate(a, b), st.sampled_from(BINARY), parts, parts),
    max_leaves=10,
)


@given(EXPRESSIONS)
def test_gathering_the_constants_leaves_an_expressions_value_as_it_was(expression):
    both = ca.vertcat(X, Y)
    (moved,) = shifted(expression, both, [2.137, -1.419])
    before, after = (ca.Function("f", [both], [each]) for each in (expression, moved.whole))
    assert float(after([0.311, 0.953])) == pytest.approx(float(before([2.448, -0.466])), rel=1e-9, abs=1e-9)
