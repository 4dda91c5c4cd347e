"""What a wait for a fit shows."""

from beampilot import progress


def test_a_wait_reports_the_job_until_it_ends(plane, capsys, monkeypatch):
    plane.tell([[0.1, 0], [0.5, 1], [0.9, -1], [0.3, 2]], [1, 2, 3, 1])
    seen = []
    plane.fit(wait=False).wait(progress=seen.append)
    assert seen[-1]["status"] == "done" and all(0 <= record["progress"] <= 1 for record in seen)

    monkeypatch.setattr(progress.ProgressLine, "show", lambda line, record, seconds: seen.append(line._title))
    job = plane.fit()
    assert seen[-1] == f"{plane.name}, fit {job.id}"
    seen.clear()
    plane.fit(wait=False).wait(progress=False)
    assert not seen and not capsys.readouterr().err


def shown(capsys, *moments):
    line = progress.ProgressLine("map, fit 3")
    for seconds, status, share in moments:
        line.show({"status": status, "progress": share}, seconds)
    line.close()
    return capsys.readouterr().err


def test_only_a_long_wait_is_shown_and_a_log_is_not_flooded(capsys, monkeypatch):
    assert shown(capsys, (1, "running", 0.5), (1.5, "done", 1)) == ""
    moments = (2, "queued", 0), (3, "running", 0.1), (20, "running", 0.42), (21, "done", 1)
    lines = ["queued after 2 s", "42% after 20 s", "done after 21 s"]
    assert shown(capsys, *moments) == "".join(f"map, fit 3: {line}\n" for line in lines)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    text = shown(capsys, *moments)
    assert (text.count("\r"), text.count("\n")) == (4, 1)
