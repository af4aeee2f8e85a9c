"""What a solver needs of the Pyomo form: derivatives wherever a state may be, and a start for every stage."""

import numpy as np
import pytest

import loeve

pyo = pytest.importorskip("pyomo.environ")
core = pytest.importorskip("pyomo.core.expr")


@pytest.fixture(scope="module", params=["sqrt(h1)", "h1^0.5"])
def tank(request):
    settings = {"known": {"h1": f"0.08*u - 0.045*{request.param}"}, "bounds": {"h1": (0, 10)}}
    return loeve.ODE("h1", "u", "t", refine=False, max_terms=4, **settings).fit(loeve.datasets.tanks(200))


def radicands(expression):
    """The value under every root, also in a branch that is not taken."""
    if not getattr(expression, "is_expression_type", bool)():
        return []
    root = (isinstance(expression, core.UnaryFunctionExpression) and expression.getname() == "sqrt") or (
        isinstance(expression, core.PowExpression) and expression.arg(1) == 0.5
    )
    inner = [value for argument in expression.args for value in radicands(argument)]
    return [pyo.value(expression.arg(0)), *inner] if root else inner


@pytest.mark.parametrize("level", [0.0, 1e-5, 0.003, 0.01])
def test_no_root_is_taken_at_or_below_zero_as_a_tank_runs_dry(tank, level):
    m = pyo.ConcreteModel()
    m.h, m.u = pyo.Var(initialize=level), pyo.Var(initialize=0.0)
    (later,) = loeve.export.to_pyomo(tank, step=8.0)(m.h, m.u, block=m)
    assert pyo.value(later) == pytest.approx(tank.step(level, 0.0, 8.0)[0], abs=1e-6)
    found = [value for each in m.component_data_objects(pyo.Constraint) for value in radicands(each.expr)]
    assert len(found) >= 4
    assert min(found) > 0


@pytest.mark.parametrize("level", [None, 2.0, -1.0])
def test_stages_get_a_start_when_the_users_variables_give_none(tank, level):
    m, step = pyo.ConcreteModel(), loeve.export.to_pyomo(tank, step=True)
    m.h, m.u = pyo.Var(initialize=level), pyo.Var()
    (later,) = step(step(m.h, m.u, block=m), m.u, block=m)
    stages = [variable for variable in m.component_data_objects(pyo.Var) if variable.parent_block() is not m]
    assert np.isfinite([variable.value for variable in stages]).all()
    assert 1 < later.value < 6
    assert (m.h.value, m.u.value) == (level, None)
