"""Measure the genotypes of `hapcnp call`, and print the tables of docs/imputation.md and docs/refine.md as Markdown.

    python benchmarks/genotypes.py WORK [--shared FOLDER] [--penncnv FOLDER]

The cohorts are simulated and scored by the scripts in FOLDER/judge. They and PennCNV's calls are kept in WORK for the
next run. Without PennCNV, the table for --refine is left out.
"""

import argparse
import csv
import gzip
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cyvcf2 import VCF
from judging import Bench, heading, open_bench, row
from peers import PennCnv

SMALL_STUDY = "--samples", "10", "--reference", "500"
SEEDS = range(1, 11)
NOISIEST_SCANS = {"286", "287", "324"}


@dataclass(frozen=True)
class Genotypes:
    """Copies of REF and ALT, (markers, samples); negative where uncalled."""

    names: list[str]
    samples: list[str]
    a: np.ndarray
    b: np.ndarray
    total: np.ndarray


def read_genotypes(out: Path) -> Genotypes:
    vcf = VCF(out / "markers.vcf.gz")
    rows = [(each.ID, each.format("ASCN").clip(-1), each.format("CN")[:, 0].clip(-1)) for each in vcf if each.ALT]
    names, copies, total = zip(*rows, strict=True)
    # A record on which no genotype is called may have a single missing value for ASCN.
    a, b = (np.array([each[:, side] for each in copies], np.int8) for side in (0, -1))
    return Genotypes(list(names), vcf.samples, a, b, np.array(total, np.int8))


def share(values: np.ndarray) -> str:
    return f"{values.mean():.4f}" if values.size else "none"


def genotype_row(label: str, *scores: dict[str, Any]) -> None:
    """The mean of each share and the sum of each count."""
    shares = ([each[f"genotypes_right_{cells}"] for each in scores] for cells in ("normal", "in_cnvs", "missing"))
    counts = (sum(each[name] for each in scores) for name in ("errors", "loh"))
    row(label, *(share(np.array([x for x in each if x is not None])) for each in shares), *counts)


def whole_cohorts(bench: Bench, field: Path) -> None:
    heading("Cohort", "Two copies", "In CNVs", "Blanked", "CNV errors", "Runs in `loh.bed`")
    genotype_row("`paper-common`", bench.call_and_score(bench.simulate("paper-common")))
    for name, cohort in (("paper-missing", bench.simulate("paper-missing")), ("field", field)):
        genotype_row(f"`{name}`", bench.call_and_score(cohort))
        genotype_row(f"`{name}`, `--window 1`", bench.call_and_score(cohort, "--window", "1"))
    studies = [bench.simulate("field", *SMALL_STUDY, "--seed", str(seed)) for seed in SEEDS]
    alone = [bench.call_and_score(study) for study in studies]
    lent = [bench.call_and_score(study, "--reference", study / "reference.vcf.gz") for study in studies]
    for label, count in (("10 samples", 1), (f"{len(studies)} such studies", len(studies))):
        genotype_row(label, *alone[:count])
        genotype_row(f"{label}, `--reference`", *lent[:count])


def score_absent(label: str, folder: Path, out: Path, absent: np.ndarray) -> None:
    truth, found = np.load(folder / "truth.npz"), read_genotypes(out)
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


def two_arrays(bench: Bench, folder: Path) -> None:
    markers, samples = np.load(folder / "truth.npz")["a"].shape
    absent, files = np.zeros((markers, samples), bool), []
    for number, half in enumerate((slice(0, samples // 2), slice(samples // 2, samples))):
        lacking = np.arange(markers) % 3 == number
        absent[lacking, half] = True
        files.append(write_array(folder / "cohort.vcf.gz", bench.work / f"array{number}.vcf", ~lacking, half))
    score_absent("`field` on two arrays, each lacking another third of the markers", folder, bench.call(*files), absent)


def sparse_array(bench: Bench, folder: Path, step: int) -> None:
    absent = np.ones(np.load(folder / "truth.npz")["a"].shape, bool)
    absent[::step] = False
    array = write_array(folder / "cohort.vcf.gz", bench.work / "sparse.vcf", ~absent[:, 0], slice(None))
    out = bench.call(array, "--reference", folder / "reference.vcf.gz", "--impute")
    score_absent(f"100 samples typed at one marker in {step}, `--impute`", folder, out, absent)


def duplicate_scans(bench: Bench, label: str, *options: str) -> None:
    """Over the cells with two copies in both scans, at the markers where the vendor called anyone."""
    folder = bench.shared / "data/cohorts/hapmap77"
    found = read_genotypes(bench.call(folder / "table.txt.gz", *options))
    with gzip.open(folder / "table.txt.gz", "rt") as file:
        snps = {each[0] for each in csv.reader(file, delimiter="\t") if not {"AA", "AB", "BB"}.isdisjoint(each)}
    pairs = [line.split("\t") for line in (folder / "duplicates.tsv").read_text().splitlines()[1:]]
    columns = np.array(
        [[found.samples.index(scan) for scan in pair] for pair in pairs if NOISIEST_SCANS.isdisjoint(pair)]
    )
    rows = np.array([name in snps for name in found.names])
    b, total = found.b[rows][:, columns], found.total[rows][:, columns]
    b = b[((total == 2) | (total < 0)).all(axis=2)]
    both = b[(b >= 0).all(axis=1)]
    row(label, len(columns), f"{len(b):,}", f"{np.mean(both[:, 0] == both[:, 1]):.3%}", f"{np.mean(b < 0):.3%}")


def refinement(bench: Bench, field: Path, penncnv: PennCnv) -> None:
    prior = field / "penncnv.rawcnv"
    if not prior.exists():
        files = sorted((field / "penncnv").glob("*.txt"))
        penncnv.call(files, field / "penncnv/cohort.pfb", prior.with_suffix(".part"))
        prior.with_suffix(".part").rename(prior)
    heading("Calls", "Missed", "False", "Errors", "Exact")
    for label, scores in (
        ("PennCNV", bench.score(field, prior)),
        ("`hapcnp call`", bench.call_and_score(field)),
        ("`hapcnp call --refine`", bench.call_and_score(field, "--refine", prior)),
    ):
        errors, false = scores["errors"], scores["false_calls"]
        row(label, f"{errors - false:,}", f"{false:,}", f"{errors:,}", f"{scores['exact']:.2f}")
    print("\n", json.loads((bench.work / "calls/run.json").read_text())["refined"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--penncnv", type=Path, help="PennCNV's folder; default: $PENNCNV, then the PATH")
    bench, options = open_bench(parser)
    penncnv = PennCnv.find(options.penncnv)

    field = bench.simulate("field", "--also", "penncnv")
    whole_cohorts(bench, field)

    heading("Absent markers", "Called", "Right, of those called", "The same, in CNVs that were found")
    two_arrays(bench, field)
    for step in (2, 4):
        sparse_array(bench, bench.simulate("field", "--samples", "100", "--reference", "500"), step)

    heading("Duplicate scans", "Pairs", "Genotypes", "Agree", "Uncalled")
    duplicate_scans(bench, "Default")
    duplicate_scans(bench, "`--window 1`", "--window", "1")
    if penncnv:
        refinement(bench, field, penncnv)


if __name__ == "__main__":
    main()
