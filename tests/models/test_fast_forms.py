"""Each faster form of a function must give the same bits as the function."""

import casadi
import numpy as np
import pytest

from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.numerics.calls import Buffered, Scan, dense_function
from opcua_softsensor.numerics.vectorising import across, on_matrices

TABLE = casadi.interpolant("table", "linear", [[0, 1, 2]], [0, 3, 4])


def assert_same(first, second, *arguments):
    for one, other in zip(Buffered(first)(*arguments), Buffered(second)(*arguments), strict=True):
        np.testing.assert_array_equal(one, other)


def test_a_field_in_lanes_keeps_its_step_and_jacobian():
    system = System(load_process("raceway", {"cells": 30}))
    hours = casadi.SX.sym("hours")
    following, error = system.substep(system.x, system.u, system.p, hours)
    plain = casadi.Function(
        "plain", [system.x, system.u, system.p, hours], [following, casadi.jacobian(following, system.x), error]
    )
    fast = system.in_lanes(plain)
    assert fast.n_instructions() < plain.n_instructions() / 10
    assert fast.sparsity_out(1) == plain.sparsity_out(1)
    x = system.per_entry(state.initial for state in system.process.states)
    x *= np.random.default_rng(0).uniform(0.8, 1.2, len(x))
    for inputs in ([500, 100, 8, 14, 23], [0, 0, 0, 0, 5]):
        assert_same(plain, fast, x, np.array(inputs, float), system.parameter_vector({}), 0.003)


def test_lanes_follow_a_field_through_its_own_mean_and_leave_a_table_alone():
    system = System(load_process("raceway", {"cells": 100}))
    x, values = system.x, np.random.default_rng(1).uniform(0.1, 2, system.size)
    field = x
    for _ in range(4):
        field = casadi.sin(field) * casadi.fmax(field, casadi.sum1(field) / x.numel()) + field[::-1]
    plain = casadi.Function("plain", [x], [field, x[3], casadi.SX(2.5), casadi.SX(2, 2)])
    fast = system.in_lanes(plain)
    assert fast is not plain
    assert_same(plain, fast, values)
    looked_up = casadi.Function("looked_up", [x], [field * TABLE(x[0])])
    assert_same(looked_up, system.in_lanes(looked_up), values)


@pytest.mark.parametrize("shape", [casadi.exp, TABLE])
def test_many_cases_at_once_are_each_case_alone(shape):
    x, k = casadi.SX.sym("x", 2), casadi.SX.sym("k", 2)
    mixed = casadi.if_else(x[0] > 1, shape(x[0]) ** k[0], x[1] / casadi.sqrt(k[1]))
    single = dense_function("single", [x, k], [casadi.vertcat(mixed, x[1], k[0] * k[1], 0), casadi.fmin(x[0], x[1])])
    cases = casadi.SX.sym("cases", 2, 15)
    together = on_matrices(lambda *symbols: across(single, *symbols), cases, k)
    values = np.random.default_rng(2).uniform(0, 2, 30)
    values[5] = np.nan
    functions = (dense_function("f", [cases, k], list(results)) for results in (single(cases, k), together))
    assert_same(*functions, values, np.array([1.3, 0.7]))


@pytest.mark.parametrize("shape", [casadi.exp, TABLE])
def test_a_scan_is_its_steps_one_by_one(shape):
    carry, row, k = casadi.SX.sym("carry", 4), casadi.SX.sym("row", 2), casadi.SX.sym("k", 2)
    moved = casadi.if_else(row[0] < np.inf, casadi.sin(carry[0] * k[0] ** 2) + shape(row[0]), carry[0])
    following = casadi.vertcat(moved, row[1], carry[1], 7)
    result = casadi.vertcat(moved, casadi.sqrt(casadi.fabs(moved - carry[2])) * k[1], carry[3], row[0], k[0], 1)
    step = dense_function("step", [carry, row, k], [following, result])
    rows, constants = np.random.default_rng(3).uniform(0, 2, (330, 2)), np.array([0.9, 3.0])
    rows[::7, 0] = np.nan
    expected, single = [[np.ones(4), None]], Buffered(step)
    for one in rows:
        expected.append(single(expected[-1][0], one, constants))
    for found, wanted in zip(Scan(step)(np.ones(4), rows, constants), zip(*expected[1:], strict=True), strict=True):
        np.testing.assert_array_equal(found, wanted)
