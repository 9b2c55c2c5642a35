"""The command's output and exit status."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import rbo_models
from rbo_models import cases

COMMAND = [sys.executable, "-m", "rbo_models"]


def test_version_and_help(rbo):
    assert rbo("--version").out.split() == ["rbo-models", rbo_models.__version__]
    helped = rbo("--help")
    assert helped.status == 0
    assert all(name in helped.out for name in ("cases", "solve", "export", "compare", "sweep"))


def test_cases_lists_every_case_with_its_reference(rbo):
    lines = [line.split()[:2] for line in rbo("cases").out.splitlines() if line]
    assert ["rc-column", "0.813508"] in lines
    assert set(cases.names()) <= {line[0] for line in lines}
    assert [row["name"] for row in rbo("cases", "--json").json] == cases.names()


def test_one_case_is_shown_with_its_source_and_settings(rbo):
    out = rbo("cases", "rc-column").out
    assert all(text in out for text in ("Rackwitz 2001", "form=weighted", "discount=0.05"))


def test_solve_prints_the_optimum_and_what_follows_from_it(rbo):
    run = rbo("solve", "rc-column")
    assert (run.status, run.err) == (0, "")
    assert "0.813508" in run.out.splitlines()[0]
    assert all(text in run.out for text in ("side", "0.530", "construction", "crushing", "passed"))
    assert "\x1b" not in run.out


def test_json_has_the_fixed_keys(rbo):
    run = rbo("solve", "steel-column", "--set", "budget=5000", "--solver", "joint5", "--json")
    answer = run.json
    assert (run.status, answer["format"], answer["status"]) == (0, 1, "optimal")
    assert answer["objective"] == pytest.approx(4.96136, rel=1e-5)
    assert answer["design"] == pytest.approx({"breadth": 200, "thickness": 22.5, "height": 100})
    assert answer["solver"] == "joint5"
    assert answer["seconds"] > 0


def test_json_stays_strict_with_limit_states_that_cannot_fail(rbo):
    assert rbo("solve", "speed-reducer", "--json").json["status"] == "optimal"


def test_the_solvers_log_stays_out_of_the_json(rbo):
    run = rbo("solve", "short-column", "--json", "--verbose")
    assert run.json["status"] == "optimal"
    assert "iter" in run.err


def test_an_unreachable_target_exits_with_one_and_is_never_called_optimal(rbo):
    arguments = "solve", "short-column", "--set", "target_beta=9"
    run = rbo(*arguments)
    assert run.status == 1
    assert "Not solved" in run.out and "(optimal" not in run.out
    assert "section.beta >= target_beta" in run.err

    run = rbo(*arguments, "--json")
    assert (run.status, run.json["status"]) == (1, "infeasible")


@pytest.mark.parametrize(
    ("limit", "status"),
    [(("--max-iterations", 1), "iteration_limit"), (("--time-limit", 1e-9), "time_limit")],
)
def test_limits_reach_the_solver(rbo, limit, status):
    run = rbo("solve", "cantilever", "--solver", "ipopt", *limit, "--json")
    assert (run.status, run.json["status"]) == (1, status)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("solve rc-colum", "rc-column"),
        ("solve absent.py", "absent.py"),
        ("cases nothing", "nothing"),
        ("solve rc-beam --set budget", "NAME=VALUE"),
        ("solve rc-beam --set budget=1,5", "point"),
        ("solve rc-beam --set budget=nan", "number"),
        ("solve rc-beam --set budget=inf", "finite"),
        ("solve rc-beam --set budget=1 --set budget=2", "twice"),
        ("solve rc-beam --set width=0.2", "design variable"),
        ("solve rc-column --set discount=0", "discount"),
        ("solve rc-column --set form=other", "simple"),
        ("solve rc-beam --solver none", "joint5"),
        ("solve rc-beam --solver ipopt --option no_such=1", "no_such"),
        ("solve rc-beam --time-limit -1", "time"),
        ("solve rc-beam --time-limit nan", "finite"),
        ("solve rc-beam --max-iterations 0", "max-iterations"),
        ("solve rc-beam --check --cov 2", "between 0 and 1"),
        ("solve rc-beam --check --cov nan", "between 0 and 1"),
        ("solve rc-beam --seed 1", "--check"),
        ("solve rc-beam --report absent/page.html", "absent"),
        ("solve rc-beam --report model.py", ".html"),
        ("export rc-beam -o beam.txt", ".nl"),
        ("export rc-beam -o absent/beam.nl", "absent"),
    ],
)
def test_wrong_input_exits_with_two_and_writes_nothing(rbo, arguments, named):
    run = rbo(*arguments.split())
    assert (run.status, run.out) == (2, "")
    assert named in run.err
    assert not os.listdir()


def test_the_check_warns_where_form_is_unsafe(rbo):
    run = rbo("solve", "side-impact", "--check", "--json", "--cov", "0.03")
    rows = {row["name"]: row for row in run.json["check"]["rows"]}
    assert (run.status, run.json["check"]["passed"]) == (0, False)
    assert rows["g8"]["sampled"] == pytest.approx(0.80, abs=0.06)
    assert "Warning: 'g8' is less safe" in run.err


def test_the_check_follows_its_seed(rbo):
    def table(seed):
        return rbo("solve", "shock-load", "--check", "--seed", seed).out.split("by sampling")[1]

    assert table(1) == table(1) != table(2)
    assert "Warning" not in table(1)


def test_a_failed_solve_is_not_checked(rbo):
    run = rbo("solve", "short-column", "--set", "target_beta=9", "--check", "--json")
    assert run.status == 1 and "check" not in run.json


def test_export_writes_the_program_with_its_names(rbo):
    assert rbo("export", "short-column", "-o", "my column.nl").status == 0
    assert sorted(os.listdir()) == ["my column.col", "my column.nl", "my column.row"]
    columns = Path("my column.col").read_text().splitlines()
    assert {"width", "depth"} <= set(columns)
    assert int(Path("my column.nl").read_text().splitlines()[1].split()[0]) == len(columns)


def test_export_says_what_the_file_holds_fixed(rbo):
    assert "fixed values" in rbo("export", "frame-system", "-o", "frame.nl").out


def test_export_warns_of_a_model_that_was_not_solved(rbo):
    run = rbo("export", "short-column", "--set", "target_beta=9", "-o", "column.nl")
    assert run.status == 0
    assert run.err.startswith("Warning: ") and "not a verified optimum" in run.err


def test_a_report_is_written_also_of_a_failed_solve(rbo):
    run = rbo("solve", "short-column", "--set", "target_beta=9", "--report", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert run.status == 1
    assert "Not solved" in page and "target_beta=9" in page


def test_a_full_disk_is_an_error_and_no_traceback(rbo, monkeypatch):
    def refuse(data):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("rbo_models.cli.app.print_json", refuse)
    run = rbo("cases", "--json")
    assert run.status == 2 and "No space" in run.err


def test_a_process_with_an_ascii_console_prints_any_name(tmp_path):
    (tmp_path / "model.py").write_text(
        "import rbo_models as rbo\nproblem = rbo.Problem(minimize=rbo.Design('φ', 1, 2))", "utf-8"
    )
    run = subprocess.run(
        [*COMMAND, "solve", "model.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert (run.returncode, run.stderr) == (0, b"")
    assert rb"\u03c6" in run.stdout


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_ends_without_a_traceback(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import signal, time\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print('begun', flush=True)\ntime.sleep(60)"
    )
    with subprocess.Popen(
        [*COMMAND, "solve", "slow.py"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr.readline() == "begun\n"
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
