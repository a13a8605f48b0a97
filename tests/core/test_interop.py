"""To and from python-control."""

import subprocess
import sys

import control
import numpy as np
import pytest

import robfilt as rf
from tests.core.kinds import KINDS, assert_same, record

A, B = np.array([[-1.0, 2], [0, -3]]), np.arange(1.0, 9).reshape(2, 4)
C, D = np.arange(11.0, 17).reshape(3, 2), np.arange(21.0, 33).reshape(3, 4)
NAMES = dict(
    inputs=["u", "d[0]", "d[1]", "noise"],
    outputs=["angle", "load", "current"],
    states=["position", "speed"],
)


def system(dt=0, **names):
    return control.ss(A, B, C, D, dt, **(NAMES | names))


@pytest.mark.parametrize("dt", [0, 0.1, 1, True])
@pytest.mark.parametrize(
    ("w", "y", "z"),
    [
        (["d[0]", "d[1]", "noise"], ["current", "angle"], "load"),
        (("d", "noise"), [-1, "angle"], ["load"]),
        (slice(1, None), np.array([2, 0]), np.int64(1)),
        (range(1, 4), slice(None, None, -2), 1),
    ],
)
def test_signals_are_chosen_by_name_or_index_and_keep_their_order(w, y, z, dt):
    wanted = rf.Plant(A, B[:, 1:], C[[2, 0]], D[[2, 0], 1:], C[1], D[1, 1:], dt)
    assert_same(rf.Plant.from_control(system(dt), w=w, y=y, z=z), wanted)


def test_a_state_can_be_estimated_by_its_name():
    plant = rf.Plant.from_control(system(), w="noise", y=0, z=["speed", "load"])
    assert plant.Cz.tolist() == [[0, 1], [13, 14]]
    assert plant.Dzw.tolist() == [[0], [28]]


@pytest.mark.parametrize(
    ("model", "signals", "message"),
    [
        (system(), {"w": "wind"}, r"w names 'wind'.*its inputs are u, d\[0\]"),
        (system(), {"z": "u"}, "z names 'u'.*its states are position, speed"),
        (system(), {"y": 3}, "outputs of system count from 0 to 2"),
        (system(), {"y": [0, "angle"]}, "none twice"),
        (system(), {"y": []}, "at least one output"),
        (system(), {"w": [True, False]}, "names or indices"),
        (system(), {"w": 1.0}, "names or indices"),
        (system(), {"w": {"u", "noise"}}, "not sets"),
        (system(None), {}, "dt=None"),
        (system(outputs=["angle", "speed", "current"]), {"z": "speed"}, "both an output and"),
        (system(outputs=["angle", "angle", "current"]), {"z": "speed"}, "one name to two"),
        (control.tf(1, [1, 1]), {}, "not a TransferFunction. control.ss converts"),
        ((A, B, C, D), {}, "not a tuple"),
    ],
)
def test_a_bad_choice_is_named(model, signals, message):
    with pytest.raises(rf.ModelError, match=message):
        rf.Plant.from_control(model, **({"w": 0, "y": 0, "z": 1} | signals))


@pytest.mark.parametrize("kind", ["continuous", "discrete", "untimed"])
def test_a_filter_responds_in_python_control_as_it_does_here(kind):
    filter = KINDS[kind]
    y, t = record(filter)
    theirs = filter.to_control()
    assert theirs.dt == filter.dt
    assert (theirs.dt is True) == (filter.dt is True)
    assert (theirs.input_labels, theirs.output_labels) == (["y[0]", "y[1]", "y[2]"], ["zhat[0]"])
    response = control.forced_response(theirs, t, y.T, squeeze=False)
    np.testing.assert_allclose(response.outputs.T, filter.run(y, t), atol=1e-12)


def test_the_names_let_a_filter_be_wired_to_its_plant():
    model = system(inputs=["u", "a", "b", "noise"])
    plant = rf.Plant.from_control(model, w=["a", "b", "noise"], y=["current", "angle"], z="load")
    filter = rf.Filter(-2, [1, 3], 4, [0.5, 0])
    block = filter.to_control(inputs=["current", "angle"], outputs="guess", name="watcher")
    assert block.name == "watcher"
    parts = [model, block, control.summing_junction(["load", "-guess"], "error")]
    joined = control.interconnect(
        parts, inplist=["a", "b", "noise"], outlist="error", ignore_inputs=["u"]
    )
    np.testing.assert_allclose(joined(2j), control.ss(*rf.error_system(plant, filter))(2j))


def test_only_a_linear_filter_is_a_state_space():
    assert rf.QuadraticFilter(-1, 1, 1).to_control().nstates == 1
    with pytest.raises(rf.ModelError, match="quadratic term"):
        KINDS["quadratic"].to_control()


@pytest.mark.parametrize(
    "names", [{"inputs": ["a", "b"]}, {"inputs": ["a", "a", "b"]}, {"outputs": 1}, {"name": "a.b"}]
)
def test_bad_names_are_refused(names):
    with pytest.raises(rf.ModelError, match=next(iter(names))):
        KINDS["discrete"].to_control(**names)


def test_python_control_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match="pip install control"):
        KINDS["discrete"].to_control()
    script = "import sys, robfilt; assert 'control' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
