from dataclasses import replace

import numpy as np
import pytest

from mgcompile.verification.ac.controls import Controls
from mgcompile.verification.ac.flow import AcFlow
from mgcompile.verification.ac.sample import only, weighted_states
from support.feeders import as_pandapower
from support.random_cases import random_case
from support.two_buses import two_buses


def some_states(case, count):
    states = weighted_states(case, 0)
    controls = Controls(case, only(states, np.arange(len(states)) % -(-len(states) // count) == 0))
    return controls, controls.sharing(np.zeros(controls.lit.shape))


@pytest.mark.parametrize("seed", range(1, 3))
def test_agrees_with_pandapower_on_loops_and_switches(seed):
    pandapower = pytest.importorskip("pandapower")
    case = replace(random_case(seed, buses=7, extra_lines=3, p_min=False), v_min=0.5, v_max=1.5)
    controls, settings = some_states(case, 1)
    flow = AcFlow(controls, settings)

    net = as_pandapower(case, controls.carrying[0])
    net.load["p_mw"], net.load["q_mvar"] = controls.demand[0].real / 1000, controls.demand[0].imag / 1000
    for bus, kva, holds in zip(
        case.units.bus, controls.output(settings)[0], controls.reference[0], strict=True
    ):
        if holds:
            pandapower.create_ext_grid(net, bus)
        else:
            pandapower.create_sgen(net, bus, kva.real / 1000, kva.imag / 1000)
    pandapower.runpp(net, numba=False, init="flat")
    lines = net.res_line
    kva = 1000 * np.maximum(
        np.hypot(lines.p_from_mw, lines.q_from_mvar), np.hypot(lines.p_to_mw, lines.q_to_mvar)
    )
    assert flow.magnitude[0] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert (flow.loading[0] * case.lines.rating_kva)[lines.index] == pytest.approx(kva.to_numpy(), abs=0.02)
    assert flow.line_losses.real.sum() == pytest.approx(1000 * lines.pl_mw.sum(), abs=1e-3)


@pytest.mark.parametrize("seed", range(1, 3))
def test_derivatives_match_differences(seed):
    controls, settings = some_states(random_case(seed, buses=6, extra_lines=0, voltage=True), 4)
    settings += 0.1 * np.random.default_rng(seed).random(settings.shape) * (controls.upper - settings)
    flow = AcFlow(controls, settings)
    state, value = np.nonzero(np.hstack([*[controls.reference] * 2, controls.lit, flow.loading > 0.01]))
    gradients = flow.gradients(state, value)
    for control, step in enumerate(1e-3 * np.diag((controls.upper - controls.lower).max(axis=0))):
        step = step * (controls.upper > controls.lower)
        change = (AcFlow(controls, settings + step).values - AcFlow(controls, settings - step).values) / 2
        expected = gradients[:, control] * step[state, control]
        assert change[state, value] == pytest.approx(expected, rel=0.02, abs=2e-6)


def test_a_state_that_diverges_leaves_the_others_alone():
    case = two_buses(30, lines=2, failures=1)
    controls, settings = some_states(case, 4)
    flow = AcFlow(controls, settings)
    assert flow.converged.tolist() == (controls.carrying.sum(axis=1) != 1).tolist()
    assert flow.magnitude[0, 1] == pytest.approx((1 + np.sqrt(1 - 4 * 0.15)) / 2)
