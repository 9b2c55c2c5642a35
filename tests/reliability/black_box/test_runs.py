"""How runs are made and kept: in parallel, vectorized, on record, and with progress."""

import io
import json
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from black_boxes import short_column, youn_choi, youn_choi_run

import rbo_models as rbo
from rbo_models.reliability.black_box.runs import progress

X, Y = rbo.Normal("x", 0, 1), rbo.Normal("y", 0, 1)


def plane(x, y):
    return 3 - 0.6 * x - 0.8 * y


def beta(box):
    return rbo.LimitState("g", box).analyze().beta


def test_the_runs_of_a_gradient_are_made_at_the_same_time():
    both = threading.Barrier(2, timeout=30)

    def run(x, y):
        if 0 < x + y < 1e-3 and x * y == 0:  # the two forward differences at the medians
            both.wait()
            met.append((x, y))
        return plane(x, y)

    met = []
    with ThreadPoolExecutor(2) as pool:
        assert beta(rbo.BlackBox("fe", run, [X, Y], executor=pool)) == pytest.approx(3)
    assert len(met) == 2


def test_a_closed_executor_is_named():
    with ThreadPoolExecutor(1) as pool:
        box = rbo.BlackBox("fe", plane, [X, Y], executor=pool)
    with pytest.raises(rbo.ModelError, match=r"executor could not run the black box 'fe'.*open"):
        beta(box)


def test_a_vectorized_function_gets_batches():
    sizes = []

    def run(a, b):
        sizes.append(len(a))
        return youn_choi_run(a, b)

    one_by_one = youn_choi()
    means = list(one_by_one.problem.designs.values())
    variables = [rbo.Normal(f"x{k}", mean=mean, std=0.3) for k, mean in enumerate(means)]
    box = rbo.BlackBox("fe", run, variables, outputs=3, vectorized=True)
    modes = [rbo.LimitState(f"g{k}", g) for k, g in enumerate(box)]
    result = rbo.Problem(minimize=sum(means), subject_to=[x.beta >= 3 for x in modes]).solve()
    assert result.objective == pytest.approx(one_by_one.optimum, rel=1e-6)
    assert sum(sizes) == box.calls > 2 * len(sizes)
    rbo.sample(modes[0], result, max_samples=200)
    assert sizes[-2:] == [100, 100]


def test_a_vectorized_gradient_may_mix_numbers_and_arrays():
    box = rbo.BlackBox(
        "fe",
        lambda x, y: (3 - x + 0.1 * y * y, [-1, 0.2 * y]),
        [X, Y],
        gradient=True,
        vectorized=True,
    )
    assert beta(box) == pytest.approx(3)


def test_vectorized_outputs_by_columns_are_refused():
    box = rbo.BlackBox(
        "fe", lambda x, y: np.column_stack([x, y]), [X, Y], outputs=2, vectorized=True
    )
    with pytest.raises(rbo.ModelError, match="each as an array with an entry for each point"):
        beta(box[0])


@pytest.mark.parametrize("options", [{}, {"gradient": True}, {"digits": 5}])
def test_a_later_solve_needs_no_runs(tmp_path, options):
    first = short_column(record=tmp_path / "runs.jsonl", **options)
    objective = first.problem.solve().objective
    header, *runs = map(json.loads, (tmp_path / "runs.jsonl").read_text().splitlines())
    assert (header["format"], len(runs)) == (1, first.box.calls)

    second = short_column(record=tmp_path / "runs.jsonl", **options)
    assert second.problem.solve().objective == objective
    assert second.box.calls == 0


def test_a_record_of_format_1_is_read(tmp_path):
    (tmp_path / "runs.jsonl").write_text(
        '{"kind": "rbo-models runs", "format": 1, "black_box": "fe", "arguments": ["x", "y"], '
        '"outputs": ["a", "b"]}\n{"x": [0.0, 0.0], "values": [7.5, null]}\n'
    )
    box = rbo.BlackBox(
        "fe", pytest.fail, [X, Y], outputs=["a", "b"], record=tmp_path / "runs.jsonl"
    )
    found = box._runner.values(np.zeros((1, 2)))
    assert np.array_equal(found, [[7.5, np.nan]], equal_nan=True)


def test_a_record_may_be_cut_off_anywhere(tmp_path):
    path = tmp_path / "runs.jsonl"
    beta(whole := rbo.BlackBox("fe", plane, [X, Y], record=path))
    text = path.read_bytes()
    header = text.index(b"\n")
    for end in (0, 9, header, header + 1, header + 20, len(text) // 2, len(text) - 4):
        path.write_bytes(text[:end])
        kept = max(text[:end].count(b"}") - 1, 0)
        for missing in (whole.calls - kept, 0):
            box = rbo.BlackBox("fe", plane, [X, Y], record=path)
            assert beta(box) == pytest.approx(3)
            assert box.calls == missing


KILLED = """
import os, signal, sys
import rbo_models as rbo

def run(x, y):
    if box.calls == 12:
        os.kill(os.getpid(), signal.SIGKILL)
    return 3 - 0.6 * x - 0.8 * y

box = rbo.BlackBox("fe", run, [rbo.Normal("x", 0, 1), rbo.Normal("y", 0, 1)], record=sys.argv[1])
rbo.LimitState("g", box).analyze()
"""


def test_a_killed_process_has_kept_each_finished_run(tmp_path):
    path = tmp_path / "runs.jsonl"
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    fresh, resumed = (rbo.BlackBox("fe", plane, [X, Y], record=x) for x in (None, path))
    assert beta(resumed) == beta(fresh)
    assert resumed.calls == fresh.calls - 11


@pytest.mark.parametrize(
    ("name", "arguments", "options", "message"),
    [
        ("other", [X, Y], {}, "name 'fe'"),
        ("fe", [Y, X], {}, r"arguments \['x', 'y'\]"),
        ("fe", [X, Y, 2], {}, "arguments"),
        ("fe", [X, Y], {"outputs": 2}, "outputs 1"),
    ],
)
def test_a_record_serves_no_other_black_box(tmp_path, name, arguments, options, message):
    path = tmp_path / "runs.jsonl"
    beta(rbo.BlackBox("fe", plane, [X, Y], record=path))
    before = path.read_bytes()
    with pytest.raises(rbo.ModelError, match=f"belongs to a black box with the {message}"):
        rbo.BlackBox(name, plane, arguments, record=path, **options)
    assert path.read_bytes() == before


def test_two_new_black_boxes_cannot_share_a_record(tmp_path):
    first, second = (rbo.BlackBox(x, plane, [X, Y], record=tmp_path / "runs") for x in "ab")
    beta(first)
    with pytest.raises(rbo.ModelError, match="name 'a'"):
        beta(second)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"x,y\n1,2\n", "not a record of runs"),
        (b"\xff\xfe\x00", "not a record of runs"),
        (b'{"kind": "rbo-models runs", "format": 2}\n', "has the format 2"),
    ],
)
def test_another_file_is_left_alone(tmp_path, text, message):
    (path := tmp_path / "data").write_bytes(text)
    with pytest.raises(rbo.ModelError, match=message):
        rbo.BlackBox("fe", plane, [X, Y], record=path)
    assert path.read_bytes() == text


def test_a_record_that_cannot_be_written_is_refused_at_once(tmp_path):
    with pytest.raises(rbo.ModelError, match="does not exist"):
        rbo.BlackBox("fe", plane, [X, Y], record=tmp_path / "missing" / "runs.jsonl")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("is_wanted", [True, False])
@pytest.mark.parametrize("kind", [io.StringIO, Terminal])
def test_long_work_shows_the_count_of_runs(monkeypatch, kind, is_wanted):
    """Each run takes one second on the clock."""
    box, stream = rbo.BlackBox("fe", plane, [X, Y], progress=is_wanted), kind()
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: box.calls))
    monkeypatch.setattr(sys, "stderr", stream)
    beta(box)
    text = stream.getvalue()
    if not is_wanted:
        assert text == ""
    elif kind is Terminal:
        assert f"\r{box.calls} runs of 'fe'" in text and text.endswith(" \r")
    else:
        assert text.splitlines()[:2] == ["5 runs of 'fe' after 5 s", "10 runs of 'fe' after 10 s"]


@pytest.mark.parametrize("reduce", [np.max, lambda margins: None])
def test_one_value_for_a_whole_batch_is_refused(reduce):
    box = rbo.BlackBox("fe", lambda x, y: reduce(plane(x, y)), [X, Y], vectorized=True)
    with pytest.raises(rbo.ModelError, match="an entry for each point"):
        rbo.sample(rbo.LimitState("g", box), method="crude")
