"""The server reads what h5py, nexusformat and openpyxl write."""

import datetime
import io
import zipfile

import h5py
import hdf5plugin
import numpy as np
import openpyxl
import pytest
from nexusformat import nexus

import beampilot

X, Y, ENERGY = np.linspace(0, 1, 4), np.linspace(-2, 2, 3), np.linspace(900, 940, 5)
MESH = 10.0 * np.arange(4)[:, None] + np.arange(3)
CUBE = MESH[..., None] + np.arange(5) / 8
POINTS = np.array([(x, y) for x in X for y in Y])


def hdf5(fill, **options):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", **options) as file:
        fill(file)
    return buffer.getvalue()


def group(parent, name, kind, fields=(), **attributes):
    made = parent.create_group(name)
    made.attrs.update(NX_class=kind, **attributes)
    made.update(fields)
    return made


def plot(fields, **attributes):
    return hdf5(lambda file: group(group(file, "entry", "NXentry"), "data", "NXdata", fields, **attributes))


@pytest.fixture
def make(client, name):
    def create(inputs="ab", outputs=None):
        create.count += 1
        ranges = dict.fromkeys(inputs, (-1000, 1000))
        return client.create(f"{name}-{create.count}", ranges, outputs=outputs, refit={"automatic": False})

    create.count = 0
    return create


def spectra(make, inputs="ab", values=ENERGY):
    return make(inputs, {"axis": {"name": "e", "values": list(values)}})


def told(experiment, file, **columns):
    experiment.tell_scan(file, **columns)
    return experiment.observations()


def notices(answer):
    return " ".join(notice["detail"] for notice in answer["notices"])


def test_a_mesh_from_nexusformat_with_its_errors(client, make, tmp_path):
    axes = nexus.NXfield(X, name="a", units="mm"), nexus.NXfield(Y, name="b")
    root = nexus.NXroot(nexus.NXentry(nexus.NXdata(nexus.NXfield(MESH, name="counts"), axes, errors=MESH / 4)))
    root["entry/data"].set_default()
    root.save(tmp_path / "mesh.nxs")
    (scan,) = client.preview_scans(tmp_path / "mesh.nxs")["scans"]
    assert (scan["axes"], scan["signal"], scan["units"][0], scan["rows"]) == (["a", "b"], "counts", "mm", 12)
    experiment = make()
    found = told(experiment, tmp_path / "mesh.nxs")
    assert (found.x == POINTS).all() and (found.y == MESH.ravel()).all() and (found.variance == found.y**2 / 16).all()
    assert experiment.tell_scan(tmp_path / "mesh.nxs")["already_told"] == 12
    assert np.isnan(told(make(), tmp_path / "mesh.nxs", error="").variance).all()


def test_the_default_chain_chooses_among_entries_and_plots(client, make):
    def fill(file, chain=True):
        for number in (1, 2, 10):
            entry = group(file, f"entry{number}", "NXentry", default="wanted")
            group(entry, "decoy", "NXdata", {"a": X, "counts": -X}, signal="counts", axes="a")
            group(entry, "other", "NXdata", {"a": X + 5, "counts": X}, signal="counts", axes="a")
            group(entry, "wanted", "NXdata", {"a": X, "counts": X + number}, signal="counts", axes="a")
        if chain:
            file.attrs["default"] = "entry2"

    file = hdf5(fill)
    assert client.preview_scans(file)["scans"][0]["columns"] == ["a", "counts", "decoy/counts"]
    for choice, y in [({}, X + 2), ({"scan": "entry1"}, X + 1), ({"scan": "last"}, X + 10)]:
        assert (told(make("a"), file, y="counts", **choice).y == y).all()
    assert (told(make("a"), file, scan="/entry1/other").x.ravel() == X + 5).all()
    with pytest.raises(beampilot.Refused, match=r"entry1, entry1/other, entry2.*`scan`"):
        make("a").tell_scan(hdf5(lambda file: fill(file, chain=False)))


def test_namesakes_are_not_guessed_between_without_a_default(make):
    def fill(file):
        entry = group(file, "entry", "NXentry")
        for name, values in [("left", X), ("right", -X)]:
            group(entry, name, "NXdata", {"a": X, "data": values}, signal="data", axes="a")

    for choice in [{}, {"y": "data"}]:
        with pytest.raises(beampilot.Refused):
            make("a").tell_scan(hdf5(fill), **choice)
    assert (told(make("a"), hdf5(fill), y="right/data").y == -X).all()


@pytest.mark.parametrize(
    "attributes",
    [
        {"counts": {"signal": 1, "axes": "a:b"}},
        {"counts": {"signal": np.bytes_("1"), "axes": np.bytes_("[a,b]")}},
        {"counts": {"signal": 1}, "a": {"axis": 1, "primary": 1}, "b": {"axis": 2}},
        {"counts": {"signal": "1"}, "a": {"axis": "2"}, "b": {"axis": "1"}},
    ],
)
def test_old_attributes_on_the_fields(make, attributes):
    def fill(file):
        data = group(group(file, "entry", "NXentry"), "data", "NXdata", {"a": X, "b": Y, "counts": MESH})
        data["errors"] = np.full(MESH.shape, 2)
        for name, own in attributes.items():
            data[name].attrs.update(own)

    found = told(make(), hdf5(fill))
    assert (found.x == POINTS).all() and (found.y == MESH.ravel()).all() and (found.variance == 4).all()


def test_a_square_mesh_follows_its_attributes_and_not_its_names(make):
    square = MESH[:3]
    for stated in [{"axes": ["b", "a"]}, {"axes": [".", "."], "a_indices": 1, "b_indices": 0}]:
        found = told(make(), plot({"a": X[:3], "b": Y, "c": square}, signal="c", **stated))
        assert (found.x[1] == [X[1], Y[0]]).all() and found.y[1] == square[0, 1]


def test_positions_of_two_dimensions_the_edges_of_bins_and_scaling(make):
    a, b = POINTS.T.reshape(2, 4, 3)
    fields = {"a": a + b / 64, "b": [-3, -1, 1, 3], "c": MESH, "c_scaling_factor": 2, "c_offset": 1}
    experiment = make()
    answer = experiment.tell_scan(plot(fields, signal="c", axes=["a", "b"], a_indices=[0, 1]))
    found = experiment.observations()
    assert (found.x == POINTS + POINTS[:, 1:] * [1 / 64, 0]).all() and (found.y == 2 * MESH.ravel() + 2).all()
    assert "edges of bins" in notices(answer)


@pytest.mark.parametrize("choice", [{}, {"y": "mca"}, {"y": "mca", "error": "mca_errors"}])
def test_a_spectrum_at_each_point_of_a_mesh(make, choice):
    fields = {"a": X, "b": Y, "energy": ENERGY, "mca": CUBE, "mca_errors": CUBE / 2, "exposure": MESH + 1}
    found = told(spectra(make, values=ENERGY[::-2]), plot(fields, signal="mca", axes=["a", "b", "energy"]), **choice)
    assert (found.x == POINTS).all() and (found.y == CUBE.reshape(12, 5)[:, ::-2]).all()
    assert (found.variance == found.y**2 / 4).all() and (found.exposure == MESH.ravel() + 1).all()


def test_the_last_dimension_is_a_motor_or_channels_as_the_experiment_needs(make):
    cube = plot({"a": X, "b": Y, "energy": ENERGY, "mca": CUBE, "sum": MESH}, signal="mca", axes=["a", "b", "energy"])
    assert (told(make(["a", "b", "energy"]), cube).y == CUBE.ravel()).all()
    assert (told(make(), cube, y="sum").y == MESH.ravel()).all()
    assert (told(make(), cube, y="910").y == CUBE[..., 1].ravel()).all()
    with pytest.raises(beampilot.Invalid, match="spectrum of 5 channels from 900"):
        make().tell_scan(cube, y="mca")
    mesh = plot({"a": X, "b": Y, "counts": MESH, "sum": MESH.sum(1)}, signal="counts", axes=["a", "b"])
    assert (told(spectra(make, "a", Y), mesh).y == MESH).all()
    assert (told(make("a"), mesh, y="sum").y == MESH.sum(1)).all()


def test_scattered_spectra_with_no_axis_are_taken_in_order(make):
    file = plot({"a": POINTS[:, 0], "b": POINTS[:, 1], "mca": CUBE.reshape(12, 5)}, signal="mca", axes=["a", "."])
    found = told(spectra(make), file)
    assert (found.x == POINTS).all() and (found.y == CUBE.reshape(12, 5)).all()
    with pytest.raises(beampilot.Invalid, match="not the experiment's 4 outputs"):
        spectra(make, values=[1, 2, 3, 7]).tell_scan(file)


def test_a_monitor_elsewhere_in_the_entry_is_a_column_and_brings_a_notice(make):
    def fill(file):
        entry = group(file, "entry", "NXentry")
        group(entry, "monitor", "NXmonitor", {"data": 100 + 10 * X})
        group(group(entry, "instrument", "NXinstrument"), "motor", "NXpositioner", {"value": X})
        fields = {"a": h5py.SoftLink("/entry/instrument/motor/value"), "counts": X, "frames": np.ones((4, 6, 7))}
        group(entry, "data", "NXdata", fields, signal="frames", axes=["a", ".", "."])
        entry["instrument/entry"] = entry

    assert '"monitor" looks like a monitor' in notices(make("a").tell_scan(hdf5(fill), y="counts"))
    assert (told(make("a"), hdf5(fill), y="counts", exposure="monitor").exposure == 100 + 10 * X).all()


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_every_usual_type_and_compression(client, libver):
    kinds = ["u1", ">i2", "i4", "u8", "f2", ">f4", "f8"]
    filters = [
        {"compression": "gzip", "shuffle": True, "fletcher32": True},
        {"compression": "lzf", "maxshape": (None,)},
        hdf5plugin.Blosc(),
        hdf5plugin.Bitshuffle(),
        hdf5plugin.LZ4(),
    ]

    def fill(file):
        file.update({f"kind{kind}": np.arange(100).astype(kind) for kind in kinds})
        for index, options in enumerate(filters):
            file.create_dataset(f"filter{index}", data=np.arange(100.0), chunks=(64,), **options)
        file.create_dataset("zstd", data=np.arange(100.0), **hdf5plugin.Zstd())

    (scan,) = client.preview_scans(hdf5(fill, libver=libver, userblock_size=512))["scans"]
    assert (scan["first"], scan["last"]) == ([0] * 12, [99] * 12)
    assert "zstd (compressed with filter 32015" in notices(scan)


def test_plain_hdf5_as_arrays_records_or_a_table(make):
    records = np.rec.fromarrays([*POINTS.T, -MESH.ravel()], dtype=[("a", ">f8"), ("b", "f4"), ("y", "i2")])
    table = np.c_[POINTS, -MESH.ravel()]
    for fields, choice in [
        ({"a": X, "b": Y, "y": -MESH, "temperature": 4.2}, {}),
        ({"run/table": records}, {}),
        ({"t": table}, {"x": ["t[0]", "t[1]"], "y": "t[2]"}),
    ]:
        found = told(make(), hdf5(lambda file, fields=fields: file.update(fields)), **choice)
        assert (found.x == POINTS).all() and (found.y == -MESH.ravel()).all()


@pytest.mark.parametrize("way", ["link", "soft link", "group", "virtual", "storage"])
def test_an_upload_reaches_no_other_file(client, make, tmp_path, way):
    other, raw = str(tmp_path / "other.h5"), tmp_path / "raw.bin"
    with h5py.File(other, "w") as file:
        file["inner/secret"] = X + 777
    (X + 777).tofile(raw)

    def fill(file, with_readings):
        data = group(group(file, "entry", "NXentry"), "data", "NXdata", {"a": X}, signal="counts", axes="a")
        file["outside"] = h5py.ExternalLink(other, "/inner")
        if way == "virtual":
            layout = h5py.VirtualLayout((4,), "f8", maxshape=(None,))
            layout[: h5py.h5s.UNLIMITED] = h5py.VirtualSource(other, "inner/secret", (4,), maxshape=(None,))[
                : h5py.h5s.UNLIMITED
            ]
            data.create_virtual_dataset("counts", layout)
        elif way == "storage":
            data.create_dataset("counts", (4,), "f8", external=str(raw))
        elif way == "soft link":
            data["counts"] = h5py.SoftLink("/outside/secret")
        else:
            data["counts"] = h5py.ExternalLink(other, "/inner/secret" if way == "link" else "/inner")
        if with_readings:
            data["diode"] = X

    (scan,) = client.preview_scans(hdf5(lambda file: fill(file, True)))["scans"]
    assert scan["columns"] == ["a", "diode"] and "counts (" in notices(scan)
    with pytest.raises(beampilot.Refused, match="Other files are never opened"):
        make("a").tell_scan(hdf5(lambda file: fill(file, False)))


@pytest.mark.parametrize(
    ("shape", "chunks"), [((10**12,), (1000,)), ((4, 10**10), (1, 1000)), ((4,), (10**8,)), ((10**5, 10**4), (1, 1))]
)
def test_what_hdf5_unpacks_to_is_checked_first(client, shape, chunks):
    def fill(file):
        data = group(file, "data", "NXdata", signal="counts")
        data.create_dataset("counts", shape, "f8", chunks=chunks, maxshape=[None] * len(shape), compression="gzip")

    with pytest.raises(beampilot.TooLarge):
        client.preview_scans(hdf5(fill))


def test_a_truncated_or_damaged_file_stores_nothing(make):
    def fill(file):
        file["a"] = np.arange(500.0)
        fill.at = file.create_dataset("y", data=np.arange(500.0), compression="gzip").id.get_chunk_info(0).byte_offset

    experiment, whole, book = make("a"), hdf5(fill), workbook({"Sheet": [["a", "y"], [1, 2]]})
    spoiled = whole[: fill.at + 20] + b"\xff" * 8 + whole[fill.at + 28 :]
    for file, cause in [(whole[:-100], "truncated"), (spoiled, "damaged"), (book[:-100], "truncated")]:
        with pytest.raises(beampilot.Refused, match=cause) as refusal:
            experiment.tell_scan(file)
        assert refusal.value.code == "unreadable"
    assert len(experiment.observations()) == 0


def workbook(sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def test_a_workbook_with_a_title_units_dates_and_a_sheet_of_notes(client, make):
    when = datetime.datetime(2024, 5, 1, 3)
    rows = [[1.234, "0,5", when, 1e-20], [2.345, "1,5", when, "#N/A"], [3.456, "2,5", when, 5863373]]
    table = [["Night 2"], [], *([None, *row] for row in [["a", "b", "when", "y"], ["mm", "deg"], *rows])]
    file = workbook({"Notes": [["Nothing here"]], "Run 1": table})
    (scan,) = client.preview_scans(file)["scans"]
    assert (scan["scan"], scan["units"][1:3]) == ("Run 1", ["mm", "deg"])
    experiment = make()
    assert experiment.tell_scan(file)["skipped_rows"][0]["line"] == 6
    found = experiment.observations()
    assert found.x.tolist() == [[1.234, 0.5], [3.456, 2.5]] and found.y.tolist() == [1e-20, 5863373]


def test_each_sheet_is_a_scan_and_a_spectrum_may_be_wide(make):
    file = workbook({"007": [["a", "b", *ENERGY], *np.c_[POINTS, CUBE.reshape(12, 5)].tolist()], "B": [["a"], [1]]})
    with pytest.raises(beampilot.Refused, match="2 scans"):
        make().tell_scan(file)
    assert (told(spectra(make), file, scan="007").y == CUBE.reshape(12, 5)).all()


def test_what_a_workbook_unpacks_to_is_checked_first(client):
    buffer = io.BytesIO(workbook({"Sheet": [["a", "y"], [1, 2]]}))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(257 << 20))
    with pytest.raises(beampilot.TooLarge, match="unpacks to 257 MiB"):
        client.preview_scans(buffer.getvalue())


@pytest.mark.parametrize(
    ("strings", "cells", "cause"),
    [("<si><t>a</t></si>" * 2_100_000, 1, "sharedstrings"), (f"<si><t>{'a' * 1000}</t></si>", 20_000, "its cells")],
    ids=["many", "long"],
)
def test_shared_strings_cannot_swell_a_small_workbook(client, strings, cells, cause):
    rows = '<row><c t="s"><v>0</v></c></row>' * cells
    parts = {
        "xl/sharedStrings.xml": f"<sst>{strings}</sst>",
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
    }
    buffer = io.BytesIO()
    plain = zipfile.ZipFile(io.BytesIO(workbook({"Sheet": [["a"]]})))
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in {*plain.namelist(), *parts}:
            archive.writestr(name, parts.get(name) or plain.read(name))
    with pytest.raises(beampilot.TooLarge, match=cause):
        client.preview_scans(buffer.getvalue())


def test_our_own_map_is_not_taken_for_readings(make, tmp_path):
    source, copy, path = make("a"), make("a"), tmp_path / "map.nxs"
    source.tell_scan(b"a,y\n0,1\n100,3\n200,2\n")
    source.save_map(path, grid=5)
    for choice in [{}, {"scan": "last"}]:
        with pytest.raises(beampilot.Refused, match="entry/readings") as refusal:
            copy.tell_scan(path, **choice)
        assert refusal.value.code == "ambiguous"
    assert [copy.tell_scan(path, scan=scan)["told"] for scan in ("entry/readings", "entry/map")] == [3, 5]


def test_spectra_that_are_completed_or_corrected_replace_their_first_form(make):
    def cube(values):
        return plot({"a": X, "b": Y, "energy": ENERGY, "mca": values}, signal="mca", axes=["a", "b", "energy"])

    experiment, mended = spectra(make), np.where(CUBE == 31, 0, CUBE)
    for channels in (2, 4, 5):
        experiment.tell_scan(cube(np.where(np.arange(5) < channels, CUBE, np.nan)))
    assert (experiment.observations().y == CUBE.reshape(12, 5)).all()
    with pytest.raises(beampilot.Refused, match="overlap"):
        experiment.tell_scan(cube(mended))
    assert len(experiment.tell_scan(cube(mended), overlap="replace")["replaced"]) == 1
    assert experiment.observations().y.sum() == mended.sum()
