"""Run and time PennCNV and `bcftools cnv`. Neither is installed from here: PennCNV is looked for where you say."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

MOST_PENNCNV_SAMPLES = 100
MOST_BCFTOOLS_SAMPLES = 10


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    """User and system time, of the program and of the children that it waited for."""
    wall_seconds: float
    peak_bytes: int


def measure(*command: str | Path | int, cwd: Path | None = None, watch: bool = False) -> Cost:
    """Run a program to its end. If it fails, stop with what it printed.

    The system reports the peak of the largest process. To `watch` is to add up the memory of its children as well.
    """
    words = [str(word) for word in command]
    with TemporaryFile() as printed:
        started = time.perf_counter()
        process = subprocess.Popen(words, cwd=cwd, stdout=printed, stderr=printed)
        together = _peak_with_children(process.pid) if watch and sys.platform == "linux" else 0
        _, status, usage = os.wait4(process.pid, 0)
        wall_seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            printed.seek(0)
            sys.exit(f"{' '.join(words)} failed:\n{printed.read().decode(errors='replace')[-3000:]}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(usage.ru_utime + usage.ru_stime, wall_seconds, max(peak_bytes, together))


def _peak_with_children(pid: int) -> int:
    """Sampled ten times a second. A page that processes share counts once."""
    peak = 0
    while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        with suppress(OSError, TypeError):
            family = [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
            sizes = (re.search(r"Pss: +(\d+)", Path(f"/proc/{each}/smaps_rollup").read_text()) for each in family)
            peak = max(peak, 1024 * sum(int(size[1]) for size in sizes))
        time.sleep(0.1)
    return peak


@dataclass(frozen=True)
class PennCnv:
    home: Path

    @classmethod
    def find(cls, folder: Path | None = None) -> "PennCnv | None":
        """The PennCNV in `folder`, or else in $PENNCNV, or else on the PATH."""
        if named := folder or os.environ.get("PENNCNV"):
            if not Path(named, "detect_cnv.pl").is_file():
                sys.exit(f"{named} holds no detect_cnv.pl")
            return cls(Path(named).resolve())
        script = shutil.which("detect_cnv.pl")
        return cls(Path(script).resolve().parent) if script else None

    def call(self, files: Sequence[Path], pfb: Path, out: Path, *options: str, hmm: Path | None = None) -> Cost:
        """Call signal files into the .rawcnv file `out`, keeping calls of any length."""
        listing = out.with_suffix(".list")
        listing.write_text("".join(f"{file.resolve()}\n" for file in files))
        model = ["-hmm", hmm or self.home / "lib/hhall.hmm", "-pfb", pfb, "-minsnp", "1", *options]
        return measure("perl", self.home / "detect_cnv.pl", "-test", *model, "-list", listing, "-out", out)

    def cpu_seconds(self, files: Sequence[Path], pfb: Path, samples: int, scratch: Path) -> float:
        """The time for a cohort of `samples`, from up to a hundred of them. Starting up is counted once."""
        files = files[:MOST_PENNCNV_SAMPLES]
        several = self.call(files, pfb, scratch / "several.rawcnv").cpu_seconds
        if len(files) == samples:
            return several
        one = self.call(files[:1], pfb, scratch / "one.rawcnv").cpu_seconds
        return one + (several - one) / (len(files) - 1) * (samples - 1)


def bcftools_cpu_seconds(vcf: Path, samples: int, scratch: Path) -> float | None:
    """The time of `bcftools cnv` for a cohort of `samples`, or None without bcftools.

    It calls one sample a run. Each gets a BCF of its own, made off the clock, so that none pays for reading the others.
    """
    if not shutil.which("bcftools"):
        return None
    listed = subprocess.run(["bcftools", "query", "-l", vcf], check=True, capture_output=True, text=True)
    names, total = listed.stdout.splitlines()[:MOST_BCFTOOLS_SAMPLES], 0.0
    measure("bcftools", "view", "-s", ",".join(names), "-Ob", "-o", scratch / "some.bcf", vcf)
    for name in names:
        measure("bcftools", "view", "-s", name, "-Ob", "-o", scratch / "one.bcf", scratch / "some.bcf")
        total += measure("bcftools", "cnv", "-s", name, "-o", scratch / "bcftools", scratch / "one.bcf").cpu_seconds
    return total / len(names) * samples
