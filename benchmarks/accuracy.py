"""Measure the CNV calls of `hapcnp call`, and print the tables of docs/accuracy.md as Markdown.

    python benchmarks/accuracy.py WORK [--shared FOLDER] [--only seeds methods small quality lengths frequencies real]

The cohorts are simulated and scored by the scripts in FOLDER/judge, and kept in WORK for the next run.
"""

import argparse
import csv
import runpy
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from cyvcf2 import VCF
from judging import Bench, heading, open_bench, row

SCENARIOS = "paper-common", "paper-rare", "field", "null"
SEEDS = "1", "2", "3"
MEASURES = "errors", "false_calls", "exact", "region_r2", "sensitivity_private"


def cohort(bench: Bench, scenario: str, *options: str, seed: str = "1") -> Path:
    return bench.simulate(scenario, *options, "--seed", seed)


def scores(bench: Bench, folder: Path, *options: str) -> dict[str, Any]:
    return bench.score(folder, bench.call(folder / "cohort.vcf.gz", *options) / "segments.bed")


def shown(value: float | None) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3f}"


def seeds(bench: Bench) -> None:
    heading("Cohort", "Seed", "True CNVs", "Errors", "Of which false", "Exact", "Region r²", "Private found")
    for scenario in SCENARIOS:
        for seed in SEEDS:
            found = scores(bench, cohort(bench, scenario, seed=seed))
            row(f"`{scenario}`", seed, *(shown(found[name]) for name in ("true_cnvs", *MEASURES)))


def methods(bench: Bench) -> None:
    heading("Errors (precision)", *(f"`{scenario}`" for scenario in SCENARIOS))
    for options in "--method hmm", "--method haplotype", "--window 1":
        found = [scores(bench, cohort(bench, scenario), *options.split()) for scenario in SCENARIOS]
        precision = [f" ({each['precision']:.3f})" if each["true_cnvs"] else "" for each in found]
        row(f"`{options}`", *(f"{each['errors']:,}{text}" for each, text in zip(found, precision, strict=True)))


def small(bench: Bench) -> None:
    heading("Samples", "True CNVs, three seeds", "Errors, `cohort`", "Errors, `haplotype`")
    for samples in "100", "10":
        folders = [cohort(bench, "field", "--samples", samples, seed=seed) for seed in SEEDS]
        pooled, alone = (
            [scores(bench, each, "--method", name) for each in folders] for name in ("cohort", "haplotype")
        )
        columns = (pooled, "true_cnvs"), (pooled, "errors"), (alone, "errors")
        row(samples, *(", ".join(str(each[name]) for each in found) for found, name in columns))


def read_table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def quality(bench: Bench) -> None:
    """Every sample at every region, against the true copies at the region's middle marker."""
    folder = cohort(bench, "field")
    truth, cells = np.load(folder / "truth.npz"), []
    total, position = truth["a"] + truth["b"], truth["pos"]
    for record in VCF(bench.call(folder / "cohort.vcf.gz") / "regions.vcf.gz"):
        middle = np.searchsorted(position, [record.POS, record.INFO["END"]], "right").sum() // 2
        cells.append((record.format("CNQ")[:, 0], record.format("CN")[:, 0] != total[middle]))
    claimed, wrong = np.hstack(cells)
    heading("CNQ", "Genotypes", "Wrong", "Promised")
    for low, high in (0, 9), (10, 19), (20, 29), (30, 99):
        band = (claimed >= low) & (claimed <= high)
        row(f"{low}–{high}", f"{band.sum():,}", wrong[band].sum(), f"{(10 ** (-claimed[band] / 10)).sum():.1f}")


def spans(rows: list[tuple[int, int, str, int]], position: np.ndarray) -> Iterator[tuple[slice, int, bool]]:
    """The markers, sample and direction of each call or true CNV, given its first and last base."""
    for first, last, sample, copies in rows:
        yield slice(*np.searchsorted(position, [first, last + 1])), int(sample[1:]), copies > 2


def lengths(bench: Bench) -> None:
    """The haplotype method on `paper-common`. LD is the mean r² of an event's neighbouring markers."""
    folder = cohort(bench, "paper-common")
    truth = np.load(folder / "truth.npz")
    of_b, total, position = truth["b"], truth["a"] + truth["b"], truth["pos"]
    out = bench.call(folder / "cohort.vcf.gz", "--method", "haplotype")
    calls = [(int(r["start"]) + 1, int(r["end"]), r["sample"], int(r["cn"])) for r in read_table(out / "segments.bed")]
    events = [(int(r["first"]), int(r["last"]), r["sample"], int(r["cn"])) for r in read_table(folder / "truth.tsv")]
    agree, false = np.zeros(total.shape, bool), Counter[int]()
    for rows, sample, is_gain in spans(calls, position):
        agree[rows, sample] = total[rows, sample] > 2 if is_gain else total[rows, sample] < 2
        false[min(rows.stop - rows.start, 6)] += not agree[rows, sample].any()
    found = defaultdict(list)
    for rows, sample, _ in spans(events, position):
        found[rows.start, rows.stop].append(agree[rows, sample].any())
    ld = {(a, b): np.mean(np.corrcoef(of_b[a:b, total[a] == 2]).diagonal(1) ** 2) for a, b in found}
    heading("Markers", "Found", "In the loci with less LD", "In those with more", "False calls of that length")
    for length in range(1, 7):
        loci = sorted((ends for ends in found if min(ends[1] - ends[0], 6) == length), key=ld.__getitem__)
        groups = loci, loci[: len(loci) // 2], loci[len(loci) // 2 :]
        shares = (f"{np.concatenate([found[ends] for ends in each]).mean():.3f}" if each else "" for each in groups)
        row(length if length < 6 else "6 or more", *shares, false[length])


def frequencies(bench: Bench) -> None:
    """`haplotypes.tsv` on `paper-common`, and EM on the true genotypes of the people with two copies."""
    judge, folder = runpy.run_path(str(bench.shared / "judge/simulate.py")), cohort(bench, "paper-common")
    truth = np.load(folder / "truth.npz")
    of_b, total = truth["b"], truth["a"] + truth["b"]
    # The judge stores no phase, so its cohort is drawn again from the same seed.
    alleles = judge["draw_cohort"](
        np.random.default_rng(1), judge["read_panel"](judge["PANEL"]), *total.shape[::-1]
    ).alleles
    assert (alleles.sum(2) == of_b)[total == 2].all()
    reported = defaultdict(dict)
    for line in read_table(bench.call(folder / "cohort.vcf.gz") / "haplotypes.tsv"):
        reported[line["markers"]][tuple(int(each == "B") for each in line["haplotype"])] = float(line["frequency"])
    errors = np.zeros(2)
    for names, ours in reported.items():
        rows = [int(name[1:]) for name in names.split(",")]
        chromosomes = alleles[rows].reshape(len(rows), -1).T
        kinds, counts = np.unique(chromosomes, axis=0, return_counts=True)
        true = dict(zip(map(tuple, kinds.tolist()), counts / len(chromosomes), strict=True))
        plain = dict(zip(true, two_copy_em(kinds, of_b[rows][:, (total[rows] == 2).all(0)].T), strict=True))
        errors += [sum((each.get(h, 0) - true.get(h, 0)) ** 2 for h in {*each, *true}) for each in (ours, plain)]
    heading("Haplotype frequencies", "Mean squared error a window")
    for label, error in zip(("Everyone", "EM on two-copy people"), errors / len(reported), strict=True):
        row(label, f"{error:.2e}")


def two_copy_em(kinds: np.ndarray, genotypes: np.ndarray) -> np.ndarray:
    powers = 3 ** np.arange(kinds.shape[1])
    codes = kinds @ powers
    person, first, second = np.nonzero(codes[:, None] + codes == (genotypes @ powers)[:, None, None])
    frequency = np.full(len(kinds), 1 / len(kinds))
    for _ in range(100):
        share = frequency[first] * frequency[second]
        frequency = np.bincount(first, share / np.bincount(person, share)[person], len(kinds)) / len(genotypes)
    return frequency


def real(bench: Bench) -> None:
    heading("Cohort", "Labels", "Wrong", "Calls that recur in a second scan", "A child's calls seen in a parent")
    for name in "trio", "estonia124", "cnp6038", "hapmap77":
        folder = bench.shared / "data/cohorts" / name
        plates = ["--samples", folder / "samples.tsv"] if name == "cnp6038" else []
        out = bench.call(*sorted(folder.glob("*.txt.gz")), *plates)
        found = bench.score(folder, out / "segments.bed", script="score_real.py")
        labels = sum(site["samples"] for site in found["sites"].values())
        pairs = (
            "{confirmed} of {calls}".format(**found[key]) if key in found else "" for key in ("duplicates", "trios")
        )
        row(f"`{name}`", f"{labels:,}", found["wrong"], *pairs)


PARTS = {part.__name__: part for part in (seeds, methods, small, quality, lengths, frequencies, real)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the parts to run")
    bench, options = open_bench(parser)
    for part in options.only:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
