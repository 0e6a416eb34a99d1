import subprocess

import pytest


@pytest.fixture(scope="session")
def judge(program):
    """Run an outside program on what we wrote, and give its output. It must neither fail nor warn."""

    def run(name, *arguments, cwd=None, warnings_allowed=False):
        limits = {
            "plink2": ["--memory", "640", "--threads", "1"],
            "plink1.9": ["--memory", "64"],
            "plink1": ["--noweb"],
        }
        command = [program(name), *map(str, arguments), *limits.get(name, [])]
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr
        assert warnings_allowed or (done.stderr == "" and "Warning" not in done.stdout), done.stdout + done.stderr
        return done.stdout

    return run
