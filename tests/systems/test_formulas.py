"""Known expressions: their values, their derivatives, and what the parser refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loeve.systems.formulas import FUNCTIONS, parse
from loeve.systems.point import jacobian_at, rates_at

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ("x", "u", "flow (m^3/s)")
POINTS = np.random.default_rng(0).uniform(0.2, 1.2, (20, 3))
FORMULAS = {
    "2": lambda x, u, q: 2 + 0 * x,
    "-x^2 + +u - -1e-1": lambda x, u, q: -(x**2) + u + 0.1,
    "x - u - 1 + x/u/2": lambda x, u, q: x - u - 1 + x / u / 2,
    "2**x^u * 3": lambda x, u, q: 2 ** (x**u) * 3,
    "(x - 2)^3 + (x - 2)^-2": lambda x, u, q: (x - 2) ** 3 + (x - 2) ** -2,
    " pi *\n `flow (m^3/s)`^2": lambda x, u, q: np.pi * q**2,
    "sin(x*u) + 2*cos(x) + 3*tan(u)": lambda x, u, q: np.sin(x * u) + 2 * np.cos(x) + 3 * np.tan(u),
    "tanh(x) * atan(u/x)": lambda x, u, q: np.tanh(x) * np.arctan(u / x),
    "exp(-x) * log(u) / sqrt(x + u)": lambda x, u, q: np.exp(-x) * np.log(u) / np.sqrt(x + u),
    "abs(x - u) + x*sign(u - 0.7)": lambda x, u, q: np.abs(x - u) + x * np.sign(u - 0.7),
    "min(x, u^2) + 3*max(x, 0.7)": lambda x, u, q: np.minimum(x, u**2) + 3 * np.maximum(x, 0.7),
}


@pytest.fixture
def knowing(affine):
    return lambda text: affine([[0, 0, 0]], known=(text,), names=NAMES)


@pytest.mark.parametrize("text", FORMULAS)
def test_values_and_derivatives(knowing, text):
    system, formula, (x, u) = knowing(text), FORMULAS[text], np.hsplit(POINTS, [1])
    np.testing.assert_allclose(rates_at(system, x, u)[:, 0], formula(*POINTS.T), atol=1e-12)
    differences = [(formula(*(POINTS + h).T) - formula(*(POINTS - h).T)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(np.dstack(jacobian_at(system, x, u))[:, 0].T, differences, atol=1e-6)


def test_every_function_is_tried_above():
    assert all(f"{name}(" in " ".join(FORMULAS) for name in FUNCTIONS)


def test_an_infinite_slope_does_not_spoil_the_jacobian(knowing):
    assert np.isfinite(np.hstack(jacobian_at(knowing("sqrt(x) + u"), [0], [1, 1]))).all()


def test_the_deepest_formulas_have_derivatives(knowing):
    assert jacobian_at(knowing("*".join("x" * 150)), [1], [0, 0])[0].item() == pytest.approx(150)


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('math')", "print(x)", "x.real", "np.sin(x)", "x[0]", "lambda: x", "[x for x in u]"),
        *(
            "x if u else 1",
            "x < u",
            "x and u",
            "not x",
            "~x",
            "x % 2",
            "x // 2",
            "x @ u",
            "x | u",
            "(u := 1)",
        ),
        *("'x'", "f'{x}'", "True", "None", "1j", "1e999", "9" * 400, "...", "x, u", "x; u", "x = 1"),
        *("sin", "sin()", "sin(x, u)", "min(x)", "sin(x=u)", "sin(*x)", "sin(x)(u)", "`x", "``", "", "x\0"),
        *("-" * 200 + "x", "(" * 1000 + "x" + ")" * 1000, "x+" * 2000 + "x", "x+" * 3000 + "x", 2.0, None),
        "x # - u\n + u",
    ],
    ids=lambda text: ascii(text)[:24],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="known expression"):
        parse(text, NAMES)


def test_a_near_name_is_suggested():
    with pytest.raises(ValueError, match="did you mean 'speed'"):
        parse("-sped", ["angle", "speed"])


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"xu12.+-*/^(),`[]'\\ e", "sin(", "max(", " if ", "pi"]), max_size=8))
def test_any_text_gives_allowed_operations_or_a_clear_error(words):
    def operations(tree):
        return set() if tree[0] in ("constant", "variable") else {tree[0]}.union(*map(operations, tree[1:]))

    try:
        used, message = operations(parse("".join(words), NAMES)), None
    except ValueError as error:
        used, message = set(), str(error)
    assert used <= {*FUNCTIONS, "add", "sub", "mul", "div", "pow"}
    assert message is None or message.startswith("Cannot use the known expression")
