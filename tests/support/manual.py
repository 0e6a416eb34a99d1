"""Runs the examples of the docs as they are printed."""

import re
import shlex
import subprocess
from contextlib import chdir
from pathlib import Path

from support.cli import run_cli

ROOT = Path(__file__).parents[2]


def run_section(page, heading, folder):
    """Run the shell and Python examples under a heading, or on the whole page. Returns what the shell's printed."""
    text = (ROOT / page).read_text()
    if heading:
        text = re.search(rf"^## {re.escape(heading)}.*?(?=^## |\Z)", text, re.M | re.S)[0]
    blocks, printed = re.findall(r"```(sh|python)\n(.*?)```", text, re.S), ""
    assert blocks
    with chdir(folder):
        for language, block in blocks:
            if language == "python":
                exec(block, {})
            else:
                printed += "".join(
                    map(_run_command, block.replace("\\\n", " ").splitlines() if "hapcnp " in block else [block])
                )
    return printed


def _run_command(command):
    """hapcnp runs in this process, whose kernels are loaded already."""
    if command.startswith("hapcnp "):
        return run_cli(*shlex.split(command, comments=True)[1:]).stdout
    done = subprocess.run(["bash", "-ec", command], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
