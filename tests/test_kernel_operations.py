"""The kernel's instructions against CasADi's own evaluation, and programs that need them against closed forms."""

import casadi as ca
import numpy as np
import pytest

from ppdispatch.model.program import OBJECTIVE, Cases, Program
from ppdispatch.model.solution import SUCCEEDED
from ppdispatch.solve.batch import lanes, newton, single, tape
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.queue import Queue, solve_queue
from ppdispatch.solve.derivatives import trace

ELEMENTS = 11
BOTH_WIDTHS = pytest.mark.parametrize("wide", [True, False], ids=["wide", "plain"])

POSITIVE = (0.05, 3.0)
EITHER_SIGN = (-3.0, 3.0)
MANY_TURNS = (-1e6, 1e6)
TINY = (-1e-12, 1e-12)  # where log(1 + x) and exp(x) - 1 keep only a few digits
HUGE = (1e200, 1e201)  # where x² overflows

# Each formula, and the range from which both its inputs are drawn.
FORMULAS = {
    "arithmetic": (lambda x, y: (x - 2) ** 2 * -y / (x + y) + x**-3, POSITIVE),
    "sqrt": (lambda x, y: ca.sqrt(x * y), POSITIVE),
    "sin_cos_exp": (lambda x, y: ca.sin(x) * ca.cos(y) * ca.exp(x), EITHER_SIGN),
    "sin_of_many_turns": (lambda x, y: ca.sin(x) * y, MANY_TURNS),
    "cos_of_many_turns": (lambda x, y: ca.cos(x) * y, MANY_TURNS),
    "sin_tiny": (lambda x, y: ca.sin(x) * y, TINY),
    "constant_exponent": (lambda x, y: x**1.7 * y**-0.3, POSITIVE),
    "whole_exponent": (lambda x, y: x**201 * y, EITHER_SIGN),
    "variable_exponent": (lambda x, y: x**y, POSITIVE),
    "constant_base": (lambda x, y: 2**x * y, EITHER_SIGN),
    "log": (lambda x, y: ca.log(x) * ca.log10(y), POSITIVE),
    "log1p": (lambda x, y: ca.log1p(x * y), POSITIVE),
    "log1p_tiny": (lambda x, y: ca.log1p(x) * y, TINY),
    "expm1": (lambda x, y: ca.expm1(x * y), EITHER_SIGN),
    "expm1_tiny": (lambda x, y: ca.expm1(x) * y, TINY),
    "tan": (lambda x, y: ca.tan(x) * y, EITHER_SIGN),
    "tanh": (lambda x, y: ca.tanh(x) * y, EITHER_SIGN),
    "sinh": (lambda x, y: ca.sinh(x) * y, EITHER_SIGN),
    "cosh": (lambda x, y: ca.cosh(x) * y, EITHER_SIGN),
    "arctan": (lambda x, y: ca.atan(x) * y, EITHER_SIGN),
    "arctan2": (ca.atan2, EITHER_SIGN),
    "hypot": (ca.hypot, EITHER_SIGN),
    "hypot_huge": (ca.hypot, HUGE),
    "fmax": (lambda x, y: ca.fmax(x, 0.1) ** 1.7 * ca.fmax(-1.0, y), EITHER_SIGN),
}


def with_one_output(function):
    return lambda *inputs: (function(*inputs),)


def through_the_tape(traced, inputs, wide):
    """Value, Jacobian and Hessian at inputs of (x, y and multiplier; elements; lanes), or at their first lane."""
    input_count, elements, _ = inputs.shape
    port_count = input_count + traced.together.nnz_out()
    place = np.arange(port_count * elements).reshape(port_count, elements)
    recording = tape.record([tape.PlacedTerm(traced, place, np.ones(place.shape))])
    memory = lanes.allocate(place.size, wide)
    memory[place[:input_count]] = inputs if wide else inputs[:, :, 0]
    tape.evaluate(recording.tapes, recording.routines(wide), memory)
    return memory[place[input_count:]]


def through_casadi(traced, inputs, wide):
    outputs = traced.together(inputs.reshape(len(inputs), -1)).full().reshape(-1, *inputs.shape[1:])
    return outputs if wide else outputs[:, :, 0]


def assert_same_as_casadi(function, inputs, wide):
    traced = trace(with_one_output(function), (True, True))
    expected = through_casadi(traced, inputs, wide)
    np.testing.assert_allclose(
        through_the_tape(traced, inputs, wide), expected, rtol=1e-12
    )  # a * b + c is rounded once
    return expected


def everywhere(x, y):
    """The same point in each element and lane, with a multiplier of 1."""
    return np.tile(np.array([x, y, 1.0])[:, None, None], (1, ELEMENTS, lanes.WIDTH))


@BOTH_WIDTHS
@pytest.mark.parametrize("name", FORMULAS)
def test_value_jacobian_and_hessian_are_casadis(name, wide):
    function, (low, high) = FORMULAS[name]
    inputs = np.random.default_rng(0).uniform(low, high, (3, ELEMENTS, lanes.WIDTH))
    expected = assert_same_as_casadi(function, inputs, wide)
    assert np.isfinite(expected[0]).all()


@BOTH_WIDTHS
@pytest.mark.parametrize(
    ("function", "x", "y"),
    [
        pytest.param(lambda x, y: ca.fmax(x, 0.1) ** 2 * y, 0.1, 1.0, id="fmax_at_its_corner"),
        pytest.param(lambda x, y: ca.fmax(0.1, ca.sqrt(x)) * y, -1.0, 1.0, id="fmax_of_nan"),
        pytest.param(lambda x, y: ca.atan2(-x, y), 0.0, -1.0, id="arctan2_of_minus_zero"),
        pytest.param(lambda x, y: x**1.7 * y, -1.0, 1.0, id="power_of_a_negative"),
        pytest.param(lambda x, y: ca.log(x) * y, 0.0, 1.0, id="log_of_zero"),
        pytest.param(lambda x, y: ca.cosh(x) * y, 1e3, 1.0, id="overflow"),
    ],
)
def test_the_edges_of_a_domain_are_casadis_too(function, x, y, wide):
    assert_same_as_casadi(function, everywhere(x, y), wide)


@BOTH_WIDTHS
def test_a_power_has_the_derivatives_of_the_textbook(wide):
    x = 2.0
    y = 1.7
    found = through_the_tape(trace(with_one_output(ca.power), (True, True)), everywhere(x, y), wide)
    gradient = [y * x ** (y - 1), x**y * np.log(x)]
    hessian = [y * (y - 1) * x ** (y - 2), x ** (y - 1) * (1 + y * np.log(x)), x**y * np.log(x) ** 2]
    np.testing.assert_allclose(found.reshape(6, -1)[:, -1], [x**y, *gradient, *hessian], rtol=1e-14)


def test_a_formula_of_thousands_of_instructions_is_casadis_too():
    traced = trace(lambda *x: (ca.sqrt(sum(each * each for each in x)),), (True,) * 30)
    assert traced.together.n_instructions() > 1500
    inputs = np.random.default_rng(0).uniform(1, 2, (31, 2, lanes.WIDTH))
    np.testing.assert_allclose(through_the_tape(traced, inputs, True), through_casadi(traced, inputs, True), rtol=1e-12)


def program_with(formula):
    """Two units with the costs `formula(p, factor)`, for the factors 1 and 2, which share a demand of 1."""
    program = Program()
    p = program.variables(np.zeros(2), 5.0, start=0.5)
    demand = program.constants([1.0])
    balance = program.constraints(0.0, 0.0)
    program.add_linear(balance, 1.0, p)
    program.add_linear(balance, -1.0, demand)
    program.add(formula, (p, program.constants([1.0, 2.0])), (OBJECTIVE,))
    return program, demand


def power_cost(p, factor):
    return (factor * ca.fmax(p, 1e-9) ** 1.7,)


# At equal marginal costs, 1 * p0^0.7 = 2 * p1^0.7.
POWER_COST_SHARES = np.array([2 ** (1 / 0.7), 1]) / (2 ** (1 / 0.7) + 1)


def cold_start(program, layout):
    no_rows = np.zeros(layout.row_count)
    return layout.iterate(program.start, no_rows, no_rows, np.zeros(len(program.start)), barrier=0.1)


def test_a_batch_with_a_power_cost_ends_at_equal_marginal_costs():
    program, demand = program_with(power_cost)
    demands = np.linspace(0.5, 4.0, lanes.WIDTH + 3)
    layout = Layout(program, demand, program.start)
    queue = Queue(
        data=layout.data(Cases.holding(demand, demands)),
        data_place=layout.data_place,
        iterates=np.tile(cold_start(program, layout), (len(demands), 1)),
        iterate_place=layout.iterate_place,
        solved=np.zeros(len(demands), dtype=bool),
        steps=np.zeros(len(demands), dtype=np.int64),
    )
    solve_queue(layout, newton.Tuning(30), queue)
    assert queue.solved.all()
    np.testing.assert_allclose(queue.iterates[:, :2], np.outer(demands, POWER_COST_SHARES), atol=1e-5)


def test_a_single_program_with_a_power_cost_ends_at_equal_marginal_costs():
    program, _ = program_with(power_cost)
    layout = Layout(program, np.empty(0, dtype=np.int64), program.start, wide=False)
    work = layout.work()
    work.memory[layout.iterate_place] = cold_start(program, layout)
    assert single.iterate(layout, work, newton.Tuning(30)) == SUCCEEDED
    np.testing.assert_allclose(work.value[:2], POWER_COST_SHARES, atol=1e-5)


@pytest.mark.parametrize("name", FORMULAS)
def test_the_kernel_accepts_each_of_these_formulas(name):
    function, _ = FORMULAS[name]
    program, _ = program_with(with_one_output(function))
    assert tape.can_evaluate(program)


@pytest.mark.parametrize("lacking", [ca.asin, ca.erf, ca.fabs, ca.floor], ids=lambda function: function.__name__)
def test_one_term_with_a_lacking_instruction_rules_out_the_program(lacking):
    program, demand = program_with(power_cost)
    program.add(with_one_output(lacking), (demand,), (OBJECTIVE,))  # even of an input that is not free
    assert not tape.can_evaluate(program)


def test_a_formula_is_examined_only_once():
    calls = []

    def counted(p, factor):
        calls.append(p)
        return power_cost(p, factor)

    for _ in range(3):
        program, _ = program_with(counted)
        assert tape.can_evaluate(program)
    assert len(calls) == 1
