"""The map as NeXus, CSV, an xarray and a picture, opened by the programs that scientists use."""

import csv
import json
import sys

import h5py
import matplotlib
import numpy as np
import pytest
from nexusformat import nexus

matplotlib.use("agg")

INPUTS = {"h": {"min": 0, "max": 1, "unit": "Å⁻¹"}, "2 theta/x": {"min": 1, "max": 100, "scale": "log"}}
SPECTRUM = {"axis": {"name": "energy", "unit": "eV", "values": [5, 6, 8]}}


@pytest.fixture
def mapped(client, name):
    def make(outputs="counts", count=None, inputs=INPUTS):
        experiment = client.create(name, inputs, outputs=outputs, refit={"automatic": False})
        x = experiment.ask(12).x
        y = np.sin(3 * x[:, :1] + np.arange(count or 1)) + x[:, 1:].sum(1, keepdims=True) / 50
        y = y if count else y[:, 0]
        experiment.tell(x, y, variance=np.full(y.shape, 0.25), exposure=np.linspace(1, 1.3, 12))
        return experiment

    return make


def test_nexusformat_follows_the_default_chain_to_the_map(mapped, tmp_path):
    experiment = mapped()
    experiment.retract(3)
    experiment.save_map(tmp_path / "map.nxs", (4, 3))
    posterior, readings = experiment.posterior(grid=(4, 3)), experiment.observations()
    root = nexus.nxload(tmp_path / "map.nxs")
    data = root.plottable_data
    assert data.nxpath == "/entry/map" and isinstance(data, nexus.NXdata)
    np.testing.assert_allclose(data.nxsignal.nxvalue, posterior.mean)
    np.testing.assert_allclose(data.nxerrors.nxvalue, posterior.std)
    h, theta = data.nxaxes
    assert (h.attrs["units"], theta.attrs["long_name"]) == ("Å⁻¹", "2 theta/x")
    np.testing.assert_allclose(theta.nxvalue, [1, 10, 100])

    with h5py.File(tmp_path / "map.nxs") as file:
        told = file["entry/readings"]
        assert (told["id"][()] == readings.ids).all() and (told["h"][()] == readings.x[:, 0]).all()
        assert (told["counts"][()] == readings.y).all() and (told["exposure"][()] == readings.exposure).all()
        assert (told["counts_errors"][()] == 0.5).all()
        assert json.loads(file["entry/model/data"][()]) == experiment.model()


@pytest.mark.parametrize(("outputs", "count"), [("counts", None), (["a b", "a_b", "errors"], 3), (SPECTRUM, 3)])
def test_the_readings_in_the_file_can_be_told_again(client, name, mapped, tmp_path, outputs, count):
    experiment = mapped(outputs, count)
    experiment.save_map(tmp_path / "map.nxs", 4)
    assert "not readings" in client.preview_scans(tmp_path / "map.nxs")["scans"][0]["notices"][0]["detail"]
    copy = client.create(f"{name}-copy", INPUTS, outputs=outputs, refit={"automatic": False})
    copy.tell_scan(tmp_path / "map.nxs", scan="entry/readings")
    for column in ("x", "y", "variance", "exposure"):
        assert (getattr(copy.observations(), column) == getattr(experiment.observations(), column)).all()


def test_a_slice_of_spectra_has_the_channels_as_its_last_axis(mapped, tmp_path):
    experiment, query = mapped(SPECTRUM, 3), {"fixed": {"h": 0.25}, "outputs": [8, 5], "include": ["mean", "interval"]}
    posterior = experiment.posterior(grid=4, **query)
    experiment.save_map(tmp_path / "map.h5", 4, **query)
    data = nexus.nxload(tmp_path / "map.h5").plottable_data
    assert (data.nxaxes[1].nxvalue.tolist(), data.nxaxes[1].attrs["units"], data["h"].nxvalue) == ([8, 5], "eV", 0.25)
    np.testing.assert_allclose(data.nxsignal.nxvalue, posterior.mean)
    np.testing.assert_allclose(data["interval_high"].nxvalue, posterior.interval[..., 1])

    experiment.save_map(tmp_path / "map.csv", 4, **query)
    header, *rows = csv.reader((tmp_path / "map.csv").read_text().splitlines())
    assert header == ["h", "2 theta/x", "energy", "mean", "interval low", "interval high"]
    assert [float(cell) for cell in rows[1][:3]] == [0.25, 1, 5]
    np.testing.assert_allclose(np.array(rows, float)[:, 3], posterior.mean.ravel())


def test_each_task_is_a_signal(mapped, tmp_path):
    experiment = mapped(["flux", "width"], 2)
    experiment.save_map(tmp_path / "map.nxs", 3)
    posterior = experiment.posterior(grid=3)
    with h5py.File(tmp_path / "map.nxs") as file:
        data = file["entry/map"]
        assert (data.attrs["signal"], list(data.attrs["auxiliary_signals"])) == ("flux", ["width"])
        np.testing.assert_allclose(data["width"], posterior.mean[..., 1])
        np.testing.assert_allclose(data["width_errors"], posterior.std[..., 1])


def test_an_xarray_has_names_and_units(mapped):
    experiment = mapped(SPECTRUM, 3)
    include = ["mean", "variance", "interval", "gradient", "covariance"]
    posterior = experiment.posterior(grid=(4, 2), include=include, samples=5)
    found = posterior.to_xarray()
    assert found["mean"].dims == ("h", "2 theta/x", "energy") and found["energy"].attrs == {"units": "eV"}
    assert found["std"].sel(h=1, energy=6).values.tolist() == posterior.std[3, :, 1].tolist()
    assert found["gradient"].sel(input="h").shape == (4, 2, 3) and found["samples"].dims[0] == "sample"
    assert experiment.to_xarray(3, fixed={"h": 0.5})["h"].attrs == {"units": "Å⁻¹"}
    assert experiment.posterior([[0.5, 2]], outputs=[6]).to_xarray()["mean"].sel(energy=6).coords["h"] == 0.5


def test_a_plot_is_an_image_or_a_curve_with_its_band(mapped):
    experiment = mapped(SPECTRUM, 3)
    posterior = experiment.posterior(grid=(4, 5))
    image = experiment.plot(grid=(4, 5), output=6)
    assert (image.get_xlabel(), image.get_yscale(), len(image.lines[0].get_xdata())) == ("h (Å⁻¹)", "log", 12)
    np.testing.assert_allclose(image.collections[0].get_array(), posterior.mean[..., 1].T)
    assert image.collections[0].colorbar.ax.get_ylabel() == "energy (eV) = 6.0 mean, per unit of exposure"
    np.testing.assert_allclose(posterior.plot("std", output=8).collections[0].get_array(), posterior.std[..., 2].T)
    cut = experiment.posterior(grid=4, fixed={"2 theta/x": 1})
    curve = cut.plot(output=5)
    np.testing.assert_allclose(curve.lines[0].get_ydata(), posterior.mean[:, 0, 0])
    assert len(curve.collections) == 1 and cut.plot().get_ylabel() == "energy (eV)"
    with pytest.raises(ValueError, match=r"one of 5\.0, 6\.0, 8\.0"):
        posterior.plot()


def test_a_missing_extra_is_named(mapped, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    monkeypatch.delitem(sys.modules, "beampilot.datasets", raising=False)
    with pytest.raises(ImportError, match=r"pip install 'beampilot\[xarray\]'"):
        mapped().to_xarray(2)
