"""The generator in real libEnsemble runs, with workers in processes of their own."""

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from beampilot.gest import Generator

PROBLEM = VOCS(
    variables={"u": [-2, 2], "n": ContinuousVariable(domain=[0, 9], dtype=int)}, objectives={"f": "MINIMIZE"}
)


def simulate(point, **_):
    return {"f": (point["u"] - 1) ** 2 + point["n"]}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(generator, history=None, simulator=simulate, **settings):
        ensemble = Ensemble(
            libE_specs=LibeSpecs(comms="local", nworkers=2, gen_on_manager=True, disable_log_files=True, **settings),
            sim_specs=SimSpecs(simulator=simulator, vocs=generator.vocs),
            gen_specs=GenSpecs(generator=generator, vocs=generator.vocs, batch_size=2),
            alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
            exit_criteria=ExitCriteria(sim_max=6),
            H0=history,
        )
        return ensemble.run()[0]

    return run


def assert_holds_once(experiment, history):
    data, done = experiment.observations(), history[history["sim_ended"]]
    assert sorted(np.column_stack([data.x, data.y]).tolist()) == sorted(map(list, done[["u", "n", "f"]].tolist()))
    assert experiment.state()["pending"] == 0


def test_with_final_gen_send_every_result_is_stored(run, caplog):
    generator = Generator(PROBLEM)
    history = run(generator, final_gen_send=True)
    assert_holds_once(generator.experiment, history)
    assert len(generator.experiment.suggestions("told")) == 6 and "final_gen_send" not in caplog.text


def test_without_it_the_last_batch_is_named_and_can_be_added(run, caplog):
    generator = Generator(PROBLEM)
    history = run(generator)
    assert "2 suggestions got no result" in caplog.text and "final_gen_send" in caplog.text
    generator.add_data(history)
    assert_holds_once(generator.experiment, history)
    assert len(generator.experiment.suggestions("told")) == 6


@pytest.mark.parametrize("resumed", [False, True])
def test_a_run_may_start_from_an_earlier_history(run, name, resumed):
    earlier = run(Generator(PROBLEM, name), final_gen_send=True)
    generator = Generator(PROBLEM, name if resumed else None)
    history = run(generator, earlier, final_gen_send=True)
    assert history["sim_ended"].sum() == 12
    assert_holds_once(generator.experiment, history)


def simulate_foil(point, **_):
    return {"f": point["u"] ** 2, "g": point["u"] + (point["foil"] == "Cu"), "c": point["u"]}


def test_a_run_may_have_choices_several_objectives_and_a_constraint(run):
    variables, objectives = {"u": [-2, 2], "foil": {"Al", "Cu"}}, {"f": "MINIMIZE", "g": "MAXIMIZE"}
    generator = Generator(VOCS(variables=variables, objectives=objectives, constraints={"c": ["LESS_THAN", 1]}))
    history = run(generator, simulator=simulate_foil, final_gen_send=True)
    generator.add_data(history)
    data, done = generator.experiment.observations(), history[history["sim_ended"]][["u", "foil", "f", "g", "c"]]
    assert sorted(np.column_stack([data.x, data.y]).tolist()) == sorted(map(list, done.tolist()))
    assert len(generator.experiment.suggestions("told")) == 6
