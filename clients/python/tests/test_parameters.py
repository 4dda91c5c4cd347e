"""A formula's parameters."""

import numpy as np
import pytest

import beampilot
from beampilot import Parameter


def test_a_peak_gives_its_centre_and_a_wrong_formula_is_noticed(client, name):
    ranges = {"width": (0.01, 0.1), "centre": {"min": 0.3, "max": 0.7, "unit": "1/Å"}, "height": np.array([100, 900])}
    model = {
        "formula": "background + height / (1 + ((q - centre) / width)^2)",
        "parameters": {**ranges, "background": 100},
        "noise": "poisson",
    }
    steering = {"parameters": ["centre"], "stop": {"parameter_std": {"centre": 0.005}}}
    experiment = client.create(name, {"q": (0, 1)}, model=model, steering=steering, refit={"automatic": False})
    q = np.linspace(0, 1, 60)
    experiment.tell(q, np.random.default_rng(0).poisson(100 + 500 / (1 + ((q - 0.47) / 0.04) ** 2)))
    experiment.fit()

    found = experiment.parameters()
    centre = found["centre"]
    assert (list(found), found.observations, found.misfit) == (["width", "centre", "height"], 60, False)
    assert centre.unit == "1/Å" and abs(centre.mean - 0.47) < 4 * centre.std < 0.01
    assert centre.interval[0] < centre.mean < centre.interval[1]
    assert found.correlation.shape == (3, 3) and found.correlation[0, 2] < -0.3
    assert f"\n  centre = {centre}\n" in repr(found)
    assert experiment.stop_advice().reason == "parameter_std"
    assert experiment.state()["progress"]["parameter_std"]["centre"] == pytest.approx(centre.std, rel=0.3)

    experiment.patch(model={"parameters": {**ranges, "background": 200}})
    experiment.fit()
    wrong = experiment.parameters()
    assert wrong.misfit and "\n  misfit: " in repr(wrong)

    with pytest.raises(ValueError, match="The parameter 'width'"):
        experiment.patch(model={"parameters": {"width": (1, 2, 3)}})
    with pytest.raises(beampilot.Conflict, match="formula"):
        client.create(f"{name}-plain", {"q": (0, 1)}).parameters()


def test_a_value_is_printed_to_the_digits_of_its_error():
    expected = {
        (8979.12334, 0.0002, "eV"): "8979.12334 ± 0.00020 eV (95 %: 8979.12294 to 8979.12374)",
        (12345.6, 321, None): "12350 ± 320 (95 %: 11700 to 12990)",
        (-0.001, 0.0996, "\x1b"): r"0.00 ± 0.10 \x1b (95 %: -0.20 to 0.20)",
        (1.5e-10, 2e-12, "m"): "1.500e-10 ± 2.0e-12 m (95 %: 1.460e-10 to 1.540e-10)",
        (2.5, 0, None): "2.5 ± 0 (95 %: 2.5 to 2.5)",
    }
    for (mean, std, unit), text in expected.items():
        assert repr(Parameter(mean, std, (mean - 2 * std, mean + 2 * std), unit)) == text
