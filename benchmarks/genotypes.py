"""Measure the genotypes of `hapcnp call`, and print the figures of docs/imputation.md as Markdown.

    python benchmarks/genotypes.py WORK [--simulated FOLDER...] [--small FOLDER] [--duplicates FOLDER [--omit SCAN...]]

A simulated folder has cohort.vcf.gz, holding LRR and BAF with allele B as ALT, and truth.npz, holding the true copies
`a` and `b` and the blanked cells `missing`, all (markers, samples). The small one also has reference.vcf.gz. The folder
of duplicates has a GenomeStudio table.txt.gz with genotype calls, and duplicates.tsv with a pair of scans a row.
"""

import argparse
import csv
import gzip
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cyvcf2 import VCF
from peers import measure


@dataclass(frozen=True)
class Genotypes:
    """Copies of REF and ALT, (markers, samples); negative where uncalled."""

    names: list[str]
    samples: list[str]
    a: np.ndarray
    b: np.ndarray
    total: np.ndarray


def call(out: Path, *arguments: str | Path) -> Genotypes:
    measure(sys.executable, "-m", "hapcnp", "call", *arguments, "-o", out, "--threads", 1)
    vcf = VCF(out / "markers.vcf.gz")
    rows = [(each.ID, each.format("ASCN").clip(-1), each.format("CN")[:, 0].clip(-1)) for each in vcf if each.ALT]
    names, copies, total = zip(*rows, strict=True)
    # A record on which no genotype is called may have a single missing value for ASCN.
    a, b = (np.array([each[:, side] for each in copies], np.int8) for side in (0, -1))
    return Genotypes(list(names), vcf.samples, a, b, np.array(total, np.int8))


def share(values: np.ndarray) -> str:
    return f"{values.mean():.4f}" if values.size else "none"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def score_whole(label: str, folder: Path, out: Path, *options: str | Path) -> None:
    truth, found = np.load(folder / "truth.npz"), call(out, folder / "cohort.vcf.gz", *options)
    right = (found.a == truth["a"]) & (found.b == truth["b"])
    two, blank = truth["a"] + truth["b"] == 2, truth["missing"]
    row(label, *(share(right[cells]) for cells in (two & ~blank, ~two & ~blank, blank, ~two & blank)))


def score_absent(label: str, folder: Path, found: Genotypes, absent: np.ndarray) -> None:
    truth = np.load(folder / "truth.npz")
    right, made = (found.a == truth["a"]) & (found.b == truth["b"]), found.b >= 0
    in_cnv = (found.total == truth["a"] + truth["b"]) & (found.total != 2)
    row(label, share(made[absent]), share(right[absent & made]), share(right[absent & made & in_cnv]))


def write_array(source: Path, path: Path, markers: np.ndarray, samples: slice) -> Path:
    """The part of a cohort that a smaller array would have typed."""
    kept = iter(markers)
    with gzip.open(source, "rt") as lines, path.open("w") as out:
        for line in lines:
            if line.startswith("##"):
                out.write(line)
            elif line.startswith("#") or next(kept):
                fields = line.rstrip("\n").split("\t")
                print(*fields[:9], *fields[9:][samples], sep="\t", file=out)
    return path


def two_arrays(folder: Path, work: Path) -> None:
    markers, samples = np.load(folder / "truth.npz")["a"].shape
    absent, files = np.zeros((markers, samples), bool), []
    for number, half in enumerate((slice(0, samples // 2), slice(samples // 2, samples))):
        lacking = np.arange(markers) % 3 == number
        absent[lacking, half] = True
        files.append(write_array(folder / "cohort.vcf.gz", work / f"array{number}.vcf", ~lacking, half))
    label = f"`{folder.name}` on two arrays, each lacking a third of the markers"
    score_absent(label, folder, call(work / "two-arrays", *files), absent)


def sparse_array(folder: Path, work: Path, step: int) -> None:
    absent = np.ones(np.load(folder / "truth.npz")["a"].shape, bool)
    absent[::step] = False
    array = write_array(folder / "cohort.vcf.gz", work / f"sparse{step}.vcf", ~absent[:, 0], slice(None))
    found = call(work / f"imputed{step}", array, "--reference", folder / "reference.vcf.gz", "--impute")
    score_absent(f"`{folder.name}` typed at one marker in {step}, `--impute`", folder, found, absent)


def score_duplicates(label: str, folder: Path, out: Path, omit: list[str], *options: str) -> None:
    """Over the cells with two copies in both scans, at the markers where the vendor called anyone."""
    found = call(out, folder / "table.txt.gz", *options)
    with gzip.open(folder / "table.txt.gz", "rt") as file:
        snps = {each[0] for each in csv.reader(file, delimiter="\t") if not {"AA", "AB", "BB"}.isdisjoint(each)}
    pairs = [line.split("\t") for line in (folder / "duplicates.tsv").read_text().splitlines()[1:]]
    columns = np.array([[found.samples.index(scan) for scan in pair] for pair in pairs if set(omit).isdisjoint(pair)])
    rows = np.array([name in snps for name in found.names])
    b, total = found.b[rows][:, columns], found.total[rows][:, columns]
    b = b[((total == 2) | (total < 0)).all(axis=2)]
    both = b[(b >= 0).all(axis=1)]
    row(label, len(columns), f"{len(b):,}", f"{np.mean(both[:, 0] == both[:, 1]):.3%}", f"{np.mean(b < 0):.3%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("--simulated", type=Path, nargs="*", default=[], help="the first is also split into two arrays")
    parser.add_argument("--small", type=Path, help="a small simulated study with a reference panel")
    parser.add_argument("--duplicates", type=Path)
    parser.add_argument("--omit", nargs="*", default=[], help="scans whose pairs are left out")
    options = parser.parse_args()
    work, small = options.work, options.small
    work.mkdir(parents=True, exist_ok=True)

    heading("Cohort", "Two copies", "In CNVs", "Blanked", "Blanked, in CNVs")
    for folder in options.simulated:
        score_whole(f"`{folder.name}`", folder, work / folder.name)
        score_whole(f"`{folder.name}`, `--window 1`", folder, work / f"{folder.name}-1", "--window", "1")
    if small:
        score_whole(f"`{small.name}`", small, work / "alone")
        score_whole(f"`{small.name}`, `--reference`", small, work / "lent", "--reference", small / "reference.vcf.gz")

    heading("Absent markers", "Called", "Right, of those called", "The same, in CNVs that were found")
    for folder in options.simulated[:1]:
        two_arrays(folder, work)
    for step in (2, 4) if small else ():
        sparse_array(small, work, step)

    if options.duplicates:
        heading("Duplicate scans", "Pairs", "Genotypes", "Agree", "Uncalled")
        score_duplicates("Default", options.duplicates, work / "duplicates", options.omit)
        score_duplicates("`--window 1`", options.duplicates, work / "duplicates-1", options.omit, "--window", "1")


if __name__ == "__main__":
    main()
