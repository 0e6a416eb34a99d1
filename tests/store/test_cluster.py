"""Convert, call and tag give the same bytes on one thread, on a real cluster, and after being killed."""

import logging
import os
import signal
import socket
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import hapcnp
from hapcnp.simulation import write_phased_vcf
from hapcnp_core.simulation import simulate_cohort
from hapcnp_formats.vcf import reading
from hapcnp_io import cluster as cluster_runner
from support.cli import run_cli
from support.stores import contents, write_vcf

distributed = pytest.importorskip("distributed")

COMMANDS = ["convert", "call", "tag"]
# These tell of the run itself: its times and options.
NOT_RECORDS = ("run.json", "report.html", "tagging.json")

KILLED_RUN = """
import os, signal, sys
from hapcnp.cli import main
from hapcnp_formats.vcf import reading
from hapcnp_io import checkpoints

reading.PIECE_BYTES = 1
where, run_once, saved = sys.argv.pop(), checkpoints._run_once, []

def run_and_die(function, task):
    result = run_once(function, task)
    saved.extend([task] * (where in str(task[1])))
    if len(saved) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return result

checkpoints._run_once = run_and_die
main()
"""


@pytest.fixture(scope="module", autouse=True)
def many_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "PIECE_BYTES", 1)
        yield


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    cohort = simulate_cohort(60, 900, seed=2, chromosomes=3, reference=60)
    write_phased_vcf(cohort.reference, folder / "panel.vcf")
    signal_file = write_vcf(cohort.block(), folder / "signal.vcf.gz")

    def of(command, output):
        if command == "convert":
            return [command, signal_file, "-o", output / "cohort.vcf.gz"]
        return [command, signal_file if command == "call" else folder / "panel.vcf", "-o", output]

    return of


def records(folder):
    return {name: data for name, data in contents(folder).items() if name[0] != "." and name not in NOT_RECORDS}


@pytest.fixture(scope="module")
def one_thread(arguments, tmp_path_factory):
    @cache
    def of(command):
        folder = tmp_path_factory.mktemp(command)
        run_cli(*arguments(command, folder), "--threads", 1)
        assert records(folder)
        return records(folder)

    return of


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
        silence_logs=logging.CRITICAL,
    ) as running:
        yield running


@pytest.mark.parametrize("command", COMMANDS)
def test_threads_and_memory_change_nothing(command, arguments, one_thread, tmp_path):
    run_cli(*arguments(command, tmp_path), "--threads", 3, "--memory", "48M")
    assert records(tmp_path) == one_thread(command)


@pytest.mark.parametrize("command", COMMANDS)
def test_two_workers_change_nothing(command, arguments, one_thread, cluster, tmp_path, monkeypatch):
    # Workers have another working folder, so a relative name must not reach them.
    monkeypatch.chdir(tmp_path)
    name, export, _, output = arguments(command, Path("out"))
    before = cluster.scheduler.n_tasks
    run_cli(name, os.path.relpath(export), "-o", output, "--scheduler", cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > before + 3
    assert records(tmp_path / "out") == one_thread(command)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_worker_killed_midway_changes_nothing(command, arguments, one_thread, cluster, tmp_path):
    class KillOneWorker(distributed.WorkerPlugin):
        """Whichever worker first begins its third task dies, holding results that nobody has fetched."""

        def __init__(self, mark):
            self.mark, self.begun = mark, 0

        def transition(self, key, start, finish, **_):
            self.begun += finish == "executing"
            if self.begun == 3 and not self.mark.exists():
                self.mark.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)

    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        client.register_plugin(KillOneWorker(tmp_path / "killed"), name="killer")
        run_cli(*arguments(command, tmp_path / "out"), "--scheduler", cluster.scheduler_address)
    assert (tmp_path / "killed").exists()
    assert records(tmp_path / "out") == one_thread(command)


@pytest.mark.parametrize(
    "command, where", [("convert", ".vcz.work"), ("call", "scratch/"), ("tag", "scratch/.results")]
)
def test_a_rerun_after_kill_9_resumes_and_changes_nothing(command, where, arguments, one_thread, tmp_path):
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, *arguments(command, tmp_path), "--threads", "1", where])
    assert killed.returncode == -signal.SIGKILL and records(tmp_path) == {}
    assert "resuming with" in run_cli(*arguments(command, tmp_path)).stderr
    assert records(tmp_path) == one_thread(command) and not list(tmp_path.glob(".*.work"))


def test_bad_input_on_a_worker_is_the_same_error(arguments, cluster, tmp_path):
    panel = arguments("tag", tmp_path)[1].read_text()
    (tmp_path / "cut.vcf").write_text(panel[:-50])
    with pytest.raises(hapcnp.HapcnpError, match=f"line {panel.count(chr(10))}: the record has"):
        hapcnp.convert(tmp_path / "cut.vcf", tmp_path / "out.vcz", scheduler=cluster.scheduler_address)


def test_a_scheduler_that_does_not_answer_is_explained(arguments, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_runner, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        message = run_cli(*arguments("convert", tmp_path), "--scheduler", address, status=1).stderr
    assert f"no Dask scheduler answers at {address}" in message and not any(tmp_path.iterdir())
