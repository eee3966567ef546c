"""Studies of several cases, against each case alone and against dense eigenvectors."""

import asyncio
import logging

import numpy as np
import pytest
from dense_modes import assert_same_mode, assert_same_states, offending

import sylvnet
from pencils import joined, subsystem, subsystem_in
from simulation import Simulation
from support import cli, shared
from sylvnet.examples import compensated_line, wind_farm
from sylvnet.nodes.jobs import study
from sylvnet.schemas.modes import Mode
from sylvnet.sharding.python_models import stability_problem

long = pytest.mark.long
METHODS = ["gmres", "sealed"]
OPEN_OR_LONG = ["gmres", pytest.param("sealed", marks=long)]
LAG = subsystem([[-1]], [[1]], [[1]], [[0.5]], ["u"], ["y"])


def feedback(order, gain, feedthrough=0):
    """So many lags in a row."""
    a = np.eye(order, k=-1) - np.eye(order)
    return subsystem(a, np.eye(order, 1), gain * np.eye(1, order, order - 1), [[feedthrough]], ["y"], ["u"])


def studied(models, method="gmres", **keywords):
    return sylvnet.check_stability(models, method=method, backend="memory", **keywords)


def statuses(result):
    return {case.name: case.status for case in result.cases}


@pytest.mark.parametrize("method", METHODS)
def test_cases_of_different_orders_share_their_rounds_and_each_gets_its_own_mode(method):
    laws, seen = {"calm": feedback(1, -1), "drifting": feedback(2, 3), "ringing": feedback(3, -20)}, []
    result = studied([LAG, laws], method, explain=True, progress=seen.append)
    assert statuses(result) == {"calm": "stable", "drifting": "unstable", "ringing": "unstable"}
    assert result.cases[0].mode is None
    for case in result.cases[1:]:
        order = len(laws[case.name].A)
        blocks = [np.arange(1), np.arange(1, order + 1)]
        expected = offending(joined([LAG, laws[case.name]]), blocks)[0]
        assert_same_mode(case.mode, expected)
        assert_same_states(result, expected, blocks, case.name, ["x[0]", *(f"x[{k}]" for k in range(order))])
    worst = max(result.cases[1:], key=lambda case: case.mode.real)
    assert (result.verdict, result.mode, result.states()) == ("unstable", worst.mode, result.states(worst.name))
    assert result.rounds <= 1.3 * studied([LAG, laws["ringing"]], method, explain=True).rounds
    assert [progress.finished for progress in seen] == sorted(progress.finished for progress in seen)
    assert {(0, 3), (1, 3), (3, 3)} <= {(progress.finished, progress.cases) for progress in seen}


@pytest.mark.parametrize("method", OPEN_OR_LONG)
def test_a_refused_or_inconclusive_case_does_not_end_the_others(method):
    laws = {"a": feedback(1, -1), "loop": feedback(1, 1, 2), "nan": feedback(1, np.nan), "z": feedback(1, -2)}
    laws["rest"] = subsystem([[-1.5]], [[1]], [[1]], [[0]], ["y"], ["u"])
    result = studied([LAG, laws], method)
    assert statuses(result) == {
        "a": "stable",
        "loop": "refused",
        "nan": "refused",
        "rest": "inconclusive",
        "z": "stable",
    }
    assert (result.verdict, result.ok, {case.verdict for case in result.cases[1:4]}) == (
        "inconclusive",
        False,
        {"inconclusive"},
    )
    assert "Refused, case loop: The feedthrough" in repr(result)
    assert studied([LAG, laws | {"up": feedback(1, 5)}], method).verdict == "unstable"


@pytest.mark.parametrize("method", OPEN_OR_LONG)
@pytest.mark.parametrize("question", [{}, {"discrete": True, "margin": 0.1}, {"damping": 0.5}, {"margin": 50}])
def test_whole_models_of_different_orders_get_the_verdicts_that_they_get_alone(method, question):
    models = {1: [[-0.5]], 2: [[-0.1, 0.7], [-0.7, -0.1]], 3: np.diag([-60, -70, -80]), 4: [[0.2, 1], [0, -3]]}
    result = studied(models, method, explain=True, **question)
    for case, a in zip(result.cases, map(np.array, models.values()), strict=True):
        expected = offending(a, [np.arange(len(a))], **question)
        assert case.verdict == ("unstable" if expected else "stable")
        if expected:
            assert complex(case.mode.real, case.mode.imag) == pytest.approx(expected[0].value, rel=1e-3)


@pytest.mark.parametrize("method", OPEN_OR_LONG)
def test_the_mass_matrix_may_have_cases_too(method):
    result = studied([[-1, 0], [1, -2]], method, e={"plain": np.eye(2), "turned": np.diag([1, -4])}, explain=True)
    assert statuses(result) == {"plain": "stable", "turned": "unstable"}
    assert result.mode.real == pytest.approx(0.5)


def test_a_dict_of_lists_is_a_study_too():
    result = studied({0.5: [LAG, feedback(1, 0.5)], 10: [LAG, feedback(1, 10)], 2: [LAG, feedback(1, 2)]})
    assert statuses(result) == {"0.5": "stable", "10": "unstable", "2": "unstable"}
    assert "2 unstable (2, 10), 1 stable (0.5). Pass --explain" in result.message
    assert [line.split()[0] for line in repr(result).splitlines()[3:7]] == ["case", "0.5", "2", "10"]


@pytest.mark.parametrize(
    ("models", "words"),
    [
        ([{"a": LAG, "b": LAG}, {"a": feedback(1, 1)}], "subsystem 1 lacks the case 'b'"),
        ({}, "has 0 cases"),
        ({"plant": LAG, "law": feedback(1, 3)}, "pass a list"),
        ({1: [[-1]], "1": [[-1]]}, "same name"),
        ({"a\n": [[-1]]}, "printable"),
        ({"a": [LAG], "b": [LAG, feedback(1, 1)]}, "different numbers of subsystems"),
        ({"a": [[np.inf]]}, "Case 'a'"),
        (
            [{"a": LAG, "b": subsystem([[-1]], [[1]], [[1]], [[0]], "u", "z")}],
            "Case 'b'.* from case 'a' in the outputs",
        ),
    ],
)
def test_what_is_refused_before_the_run(models, words):
    with pytest.raises(sylvnet.InputError, match=words):
        studied(models)


def test_states_of_a_case_that_is_not_there():
    with pytest.raises(sylvnet.InputError, match="no case 'b'"):
        studied({"a": [[1]]}, explain=True).states("b")


@pytest.mark.parametrize("method", OPEN_OR_LONG)
def test_with_little_memory_the_cases_take_turns(method):
    models = [LAG, {gain: feedback(2, gain) for gain in (-1, 0.5, 2, 3)}]
    at_once, in_turns = (studied(models, method, **memory) for memory in ({}, {"memory": 0.01}))
    assert statuses(in_turns) == statuses(at_once)
    assert in_turns.rounds > 3 * at_once.rounds


@pytest.mark.parametrize("method", METHODS)
def test_finished_cases_survive_a_kill(method, monkeypatch, caplog):
    caplog.set_level(logging.ERROR, "sylvnet")
    concluded, conclude = [], study.conclude
    monkeypatch.setattr(study, "conclude", lambda run, *rest: concluded.append(run.net.node) or conclude(run, *rest))
    problem = stability_problem({"a": -np.eye(2), "b": np.eye(2)}, None, {"method": method, "memory": 1e-4})
    simulation = Simulation(problem)

    async def scenario(cluster):
        while not all(store.cases for store in cluster.stores):
            await asyncio.sleep(cluster.LATENCY)
        await cluster.kill(0)
        cluster.start(0)

    outcome = simulation.collection(scenario).outcome
    assert statuses(outcome) == {"a": "stable", "b": "unstable"}
    assert concluded.count(0) == 2
    assert "1 case had been decided" in " ".join(outcome.notes)
    assert not any(store.cases for store in simulation.stores)


def test_the_generated_wind_farm_and_its_line_are_stable_alone():
    farm, line = wind_farm(), compensated_line(0.6)
    assert max(np.linalg.eigvals(own.A).real.max() for own in (farm, line)) < 0
    whole = np.block([[farm.A, farm.B @ line.C], [line.B @ farm.C, line.A]])
    result = studied([farm, {60: line}], explain=True)
    assert_same_mode(result.mode, offending(whole, [np.arange(4), np.arange(4, 10)])[0])
    assert next(iter(result.states()["node-1"])).startswith("capacitor_voltage")


@long
@pytest.mark.parametrize("method", METHODS)
def test_the_published_limit_of_series_compensation(method, monkeypatch):
    monkeypatch.chdir(folder := shared("studies/compensation"))
    done = cli("stability", "converter.mat", "grid/{case}.mat", "--method", method, "--explain", "--json")
    cases = {int(case["name"]): case for case in done.json["cases"]}
    assert (done.returncode, list(cases)) == (5, list(range(5, 70)))
    assert [percent for percent, case in cases.items() if case["verdict"] != "stable"] == list(range(32, 70))
    assert cases[32]["mode"]["frequency_hz"] == pytest.approx(43.2, abs=0.05)
    converter = subsystem_in(folder / "converter.mat")
    for percent in range(32, 70):
        a = joined([converter, subsystem_in(folder / f"grid/{percent}.mat")])
        assert_same_mode(Mode(**cases[percent]["mode"]), offending(a, np.split(np.arange(len(a)), [24]))[0])


@long
def test_a_committee_of_five():
    result = studied([LAG, {"a": feedback(1, -1), "b": feedback(2, 3)}], "sealed", collusion=2, explain=True)
    assert statuses(result) == {"a": "stable", "b": "unstable"}
    assert_same_mode(result.mode, offending(joined([LAG, feedback(2, 3)]), [np.arange(1), np.arange(1, 3)])[0])
