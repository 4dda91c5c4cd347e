"""HDF5 files that are unfinished, ask for corrections, or keep a part of themselves elsewhere."""

import itertools

import h5py
import hdf5plugin
import numpy as np
import pytest
from test_files_in import group, hdf5, notices, plot

import beampilot

X, COUNTS = np.arange(1.0, 13), np.array([5.0, 0, 7, 9, 4, 8, 3, 6, 2, 11, 0, 1])
ROWS, MESH = np.array([10.0, 20, 30]), COUNTS.reshape(3, 4)


@pytest.fixture
def readings(client, name):
    """Those of an experiment that is made from the file."""
    numbers = itertools.count()
    return lambda file, **columns: client.create_from_scan(f"{name}-{next(numbers)}", file, **columns).observations()


def nxdata(file, fields=(), axes="x"):
    return group(group(file, "entry", "NXentry"), "data", "NXdata", fields, signal="counts", axes=axes)


def holds(found, x, y):
    return np.array_equal(found.x.ravel(), np.ravel(x)) and np.array_equal(found.y.ravel(), np.ravel(y))


@pytest.mark.parametrize(
    "storage",
    [
        {"chunks": (1,)},
        {"chunks": (5,)},
        {"chunks": (4,), "compression": "gzip", "maxshape": (None,)},
        {"fillvalue": -1},
        {"fillvalue": 999, "chunks": (12,), "dtype": ">u2"},
        {"fillvalue": 9.96921e36, "dtype": "f4"},
    ],
)
@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_what_is_not_written_is_a_gap(readings, storage, libver):
    def fill(file):
        nxdata(file, {"x": X}).create_dataset("counts", (12,), **{"dtype": "i4", **storage})[:7] = COUNTS[:7]

    assert holds(readings(hdf5(fill, libver=libver)), X[:7], COUNTS[:7])


def test_an_unwritten_chunk_within_a_mesh_is_a_gap(readings):
    def fill(file):
        data = nxdata(file, {"row": ROWS, "x": X[:4]}, axes=["row", "x"])
        counts = data.create_dataset("counts", (3, 4), "i4", chunks=(2, 3))
        counts[:2, :3], counts[2] = MESH[:2, :3], MESH[2]

    assert np.array_equal(readings(hdf5(fill)).y, np.delete(COUNTS, [3, 7]))


@pytest.mark.parametrize("written", [7, 11])
@pytest.mark.parametrize("make_group", [nxdata, lambda file: file])
def test_room_for_positions_and_counts_alike_holds_no_readings(readings, tmp_path, written, make_group):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        data = make_group(file)
        for field, values in [("x", X), ("counts", COUNTS)]:
            data.create_dataset(field, (12,), "f8")[:written] = values[:written]
    assert holds(readings(tmp_path / "scan.h5"), X[:written], COUNTS[:written])


def test_whole_numbers_end_where_the_floats_beside_them_do(readings):
    def fill(file):
        data = nxdata(file, {"x": X})
        data.create_dataset("counts", (12,), "i4", chunks=(12,))[:2] = COUNTS[:2]
        data.create_dataset("readback", (12,), "f8", chunks=(12,), fillvalue=np.nan)[:2] = X[:2]

    assert holds(readings(hdf5(fill)), X[:2], COUNTS[:2])


def test_true_zeros_at_the_end_of_a_finished_scan_are_readings(readings):
    fading = np.r_[COUNTS[:8], np.zeros(4)]
    assert holds(readings(plot({"x": X - 12, "counts": fading}, signal="counts", axes="x")), X - 12, fading)
    fields = {"row": ROWS - 30, "x": X[:4], "counts": fading.reshape(3, 4), "errors": fading.reshape(3, 4)}
    assert np.array_equal(readings(plot(fields, signal="counts", axes=["row", "x"])).y, fading)
    assert holds(readings(plot({"x": X, "counts": 0 * X}, signal="counts", axes="x")), X, 0 * X)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_last_zeros_wait_while_the_file_is_open(client, name, tmp_path, libver):
    path = tmp_path / "scan.nxs"
    with h5py.File(path, "w", libver=libver) as file:
        counts = nxdata(file, {"x": X, "dark": 0 * X}).create_dataset("counts", (12,), "i4")
        counts[:5] = COUNTS[:5]
        file.flush()
        experiment = client.create_from_scan(name, path.read_bytes())
        assert holds(experiment.observations(), X[:5], COUNTS[:5])
        counts[5:11] = COUNTS[5:11]
    experiment.tell_scan(path)
    assert holds(experiment.observations(), X, np.r_[COUNTS[:11], 0])


@pytest.mark.parametrize(("positions", "counted"), [(8, 7), (6, 7), (12, 3), (2, 2)])
def test_a_live_swmr_file_is_read_as_far_as_it_has_got(readings, tmp_path, positions, counted):
    path = tmp_path / "live.nxs"
    with h5py.File(path, "w", libver="latest") as file:
        data = nxdata(file)
        x, counts = (data.create_dataset(field, (0,), "f8", maxshape=(None,), chunks=(2,)) for field in ["x", "counts"])
        file.swmr_mode = True
        for field, values in [(x, X[:positions]), (counts, COUNTS[:counted])]:
            field.resize(values.shape)
            field[:] = values
            field.flush()
        live = path.read_bytes()
    done = min(positions, counted)
    for content in [live, path.read_bytes()]:
        assert holds(readings(content), X[:done], COUNTS[:done])


def test_a_square_mesh_that_was_stopped_keeps_its_axes(readings):
    def fill(file):
        data = nxdata(file, {"row": 10 * X[:4], "x": X[:4]}, axes=["row", "x"])
        data.create_dataset("counts", data=MESH[:2], maxshape=(None, None))

    assert holds(readings(hdf5(fill)), list(itertools.product(ROWS[:2], X[:4])), MESH[:2])


@pytest.mark.parametrize(
    ("length", "chunks", "refusal"),
    [
        (12, None, "none is written yet"),
        (12, (4,), "none is written yet"),
        (2_000_000, None, "more than is written"),
        (2_000_000, (100_000,), "more than is written"),
    ],
)
def test_a_file_that_was_never_written_is_refused(client, length, chunks, refusal):
    def fill(file):
        for number in range(16):
            file.create_dataset(f"field{number}", (length,), "f8", chunks=chunks)

    with pytest.raises(beampilot.Refused, match=refusal):
        client.preview_scans(hdf5(fill))


@pytest.mark.parametrize("kind", [bool, "i1"])
def test_masked_values_are_gaps(readings, kind):
    fields = {"x": X, "x_mask": (X == 1).astype(kind), "counts": COUNTS, "counts_mask": (X > 9).astype(kind)}
    assert holds(readings(plot(fields, signal="counts", axes="x")), X[1:9], COUNTS[1:9])
    fields = {"row": ROWS, "x": X[:4], "counts": MESH, "Mask": np.array([0, 1, 0, 0], kind)}
    found = readings(plot(fields, signal="counts", axes=["row", "x"], mask="Mask"))
    assert np.array_equal(found.y, np.delete(MESH, 1, axis=1).ravel())


def test_only_the_good_part_of_an_axis_is_read(readings):
    def line(file):
        nxdata(file, {"x": X, "counts": COUNTS})["x"].attrs.update(first_good=2, last_good=8)

    def spectra(file):
        data = nxdata(file, {"row": ROWS, "x": X[:4], "counts": MESH}, axes=["row", "x"])
        data["x"].attrs["first_good"], data["counts"].attrs["interpretation"] = 1, "spectrum"

    assert holds(readings(hdf5(line)), X[2:9], COUNTS[2:9])
    assert holds(readings(hdf5(spectra)), ROWS, MESH[:, 1:])


@pytest.mark.parametrize("prefix", ["", "counts_"])
@pytest.mark.parametrize("factor", [-2.0, X[:4], ROWS[:, None], MESH + 1])
def test_scaling_applies_to_values_and_their_errors(readings, prefix, factor):
    terms = {"scaling_factor": factor, "offset": MESH / 2, "errors": MESH + 2}
    fields = {"row": ROWS, "x": X[:4], "counts": MESH, **{prefix + term: values for term, values in terms.items()}}
    found = readings(plot(fields, signal="counts", axes=["row", "x"]))
    assert np.array_equal(found.y, (1.5 * MESH * factor).ravel())
    assert np.array_equal(found.variance, ((MESH + 2) * factor).ravel() ** 2)


def test_packed_integers_are_unpacked_and_a_motor_keeps_its_offset(readings):
    def fill(file):
        file["motor/offset"] = np.full(12, 8.8)
        data = nxdata(file, {"x": X, "x_offset": h5py.SoftLink("/motor/offset"), "counts": COUNTS.astype("i2")})
        data["counts"].attrs.update(scale_factor=0.5, add_offset=100.0)

    assert holds(readings(hdf5(fill), scan="entry"), X, COUNTS / 2 + 100)


@pytest.mark.parametrize("term", [np.ones(5), h5py.ExternalLink("other.h5", "/term")])
@pytest.mark.parametrize("what", ["scaling_factor", "mask"])
def test_values_are_not_read_without_their_correction(readings, what, term):
    with pytest.raises(beampilot.Refused, match=f"its counts_{what} is"):
        readings(plot({"x": X, "counts": COUNTS, f"counts_{what}": term, "diode": COUNTS}, signal="counts", axes="x"))


@pytest.mark.parametrize(("linked", "choice"), [("counts", {"y": "diode"}), ("x", {"x": "ring_current"})])
def test_nothing_stands_in_for_a_signal_or_axis_in_another_file(readings, linked, choice):
    fields = {"x": X, "counts": COUNTS, "diode": COUNTS, "ring_current": 300 - X / 10}
    file = plot({**fields, linked: h5py.ExternalLink("raw/part.h5", "/values")}, signal="counts", axes="x")
    with pytest.raises(beampilot.Invalid, match=rf"{linked} \(a link to part.h5:/values\)"):
        readings(file)
    assert len(readings(file, **choice)) == 12


def test_no_other_spectrum_stands_in_for_a_signal_in_another_file(readings):
    fields = {"row": ROWS, "counts": h5py.ExternalLink("part.h5", "/mca"), "dark": MESH}
    with pytest.raises(beampilot.Invalid, match=r"part\.h5:/mca"):
        readings(plot(fields, signal="counts", axes=["row", "."]))


def test_nothing_stands_in_for_a_plot_or_an_entry_in_another_file(readings):
    def fill(file):
        entry = group(file, "entry", "NXentry", {"data": h5py.ExternalLink("part.h5", "/data")}, default="data")
        group(entry, "beam", "NXdata", {"x": X, "flux": COUNTS}, axes="x")

    for file in [hdf5(fill), hdf5(lambda file: file.update(entry=h5py.ExternalLink("part.h5", "/data")))]:
        with pytest.raises(beampilot.Refused, match=r"part\.h5:/data"):
            readings(file)


def test_the_only_signal_of_an_entry_is_proposed(readings):
    def fill(file):
        entry = group(file, "entry", "NXentry")
        group(entry, "data", "NXdata", {"x": X, "tube": COUNTS}, signal="tube", axes="x")
        group(entry, "region", "NXdata", {"x": X, "sum": 2 * COUNTS, "theta": 70 + X**1.1})

    assert holds(readings(hdf5(fill)), X, COUNTS)


@pytest.mark.parametrize(
    "compression",
    [hdf5plugin.Blosc(cname="zstd"), hdf5plugin.Blosc2(cname="zstd"), hdf5plugin.Bitshuffle(cname="zstd")],
)
def test_a_field_in_zstandard_is_left_out_by_name(client, compression):
    def fill(file):
        file["x"] = file["counts"] = np.arange(1000.0)
        file.create_dataset("extra", data=np.arange(1000.0), **compression)

    (scan,) = client.preview_scans(hdf5(fill))["scans"]
    assert scan["columns"] == ["counts", "x"] and "extra (compressed with Zstandard" in notices(scan)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_hard_links_in_a_circle_are_followed_once(readings, libver):
    def fill(file):
        data = nxdata(file, {"x": X, "counts": COUNTS})
        for number in range(8):
            data.update({f"self{number}": data, f"entry{number}": data.parent, f"root{number}": file["/"]})

    assert holds(readings(hdf5(fill, libver=libver)), X, COUNTS)
