"""Sex chromosomes, other species, families and prior calls, through `hapcnp.call`."""

import csv

import numpy as np
import pytest

import hapcnp
from hapcnp.simulation import write_full_table, write_simulation
from support.scans import rows_of, set_copies, simulate


def call(cohort, folder, **options):
    write_full_table(cohort.block(), folder / "export.txt")
    return hapcnp.call(folder / "export.txt", folder / "out", threads=1, **options)


def table(path):
    with path.open() as lines:
        return list(csv.DictReader(lines, delimiter="\t"))


def long_calls(result, markers=40):
    calls = result.segments.take(result.segments.stop - result.segments.start >= markers)
    return sorted(zip(calls.sample.tolist(), result.markers.chrom[calls.start], calls.copies.tolist(), strict=True))


def test_cattle_are_called_on_all_29_autosomes(tmp_path):
    cohort = simulate(40, 29 * 150, chromosomes=29, regions=0, private_rate=0)
    for number in range(29):
        set_copies(cohort, number, slice(150 * number + 50, 150 * number + 100), 1, 0)
    result = call(cohort, tmp_path)
    assert long_calls(result) == [(number, str(number + 1), 1) for number in range(29)]
    assert {row["sex"] for row in table(result.folder / "samples.tsv")} == {"NA"}


@pytest.mark.parametrize(("big", "small"), ["XY", "ZW"])
def test_each_sex_is_called_against_its_own_copies(tmp_path, big, small):
    cohort = simulate(40, 2400, chromosomes=["1", "2", big, small], regions=0, private_rate=0)
    rows = rows_of(cohort, big)
    single, double = (np.flatnonzero(cohort.expected[rows.start] == copies).tolist() for copies in (1, 2))
    inside, on_small = slice(rows.start + 100, rows.start + 160), slice(rows.stop + 100, rows.stop + 160)
    set_copies(cohort, single[0], inside, 0, 0)
    set_copies(cohort, single[1], inside, 2, 0)
    set_copies(cohort, single[2], on_small, 0, 0)
    set_copies(cohort, double[0], inside, 1, 0)
    set_copies(cohort, double[1], rows_of(cohort, "2"), 2, 1)

    result = call(cohort, tmp_path)
    planted = [
        (single[0], big, 0),
        (single[1], big, 2),
        (single[2], small, 0),
        (double[0], big, 1),
        (double[1], "2", 3),
    ]
    assert long_calls(result) == sorted(planted)
    assert len(result.segments) <= len(planted) + 3
    assert [row["sex"] for row in table(result.folder / "samples.tsv")] == ["-MF"[sex] for sex in cohort.samples.sex]


def test_loh_is_written_and_a_deletion_is_not(tmp_path):
    cohort = simulate(20, 4000, chromosomes=1, regions=0, private_rate=0)
    set_copies(cohort, 0, slice(500, 2000), 2, 0)
    set_copies(cohort, 1, slice(2200, 3400), 1, 0)
    (run,) = table(call(cohort, tmp_path).folder / "loh.bed")
    assert run["sample"] == cohort.samples.id[0]
    assert [int(run["start"]), int(run["end"])] == pytest.approx(cohort.markers.position[[500, 1999]], abs=300_000)


def test_refining_mends_prior_calls(tmp_path):
    cohort = simulate(20, 1000, chromosomes=1, regions=0, private_rate=0, artefacts=0)
    for sample in range(3):
        set_copies(cohort, sample, slice(200 * sample + 100, 200 * sample + 130), 0, 0)
    position, ids = cohort.markers.position, cohort.samples.id
    prior = [(0, 100, 129), (1, 310, 329), (3, 800, 820)]
    lines = [f"1\t{position[first] - 1}\t{position[last]}\t{ids[sample]}\t0\n" for sample, first, last in prior]
    (tmp_path / "prior.bed").write_text("#chrom\tstart\tend\tsample\tcn\n" + "".join(lines))

    result = call(cohort, tmp_path, refine=tmp_path / "prior.bed")
    assert result.refined == {"kept": 1, "moved": 1, "dropped": 1, "added": 1}
    assert [row["outcome"] for row in table(result.folder / "refined.tsv")] == ["kept", "moved", "added", "dropped"]


@pytest.fixture(scope="module")
def families(tmp_path_factory):
    """Trio n is samples 3n, 3n + 1 and 3n + 2. Each of the first nine has an event of its own."""
    cohort = simulate(60, 2400, chromosomes=["1", "2", "X"], trios=20, regions=0, private_rate=0, seed=3)
    sons, daughters = (np.flatnonzero(cohort.expected[-1, 2::3] == copies).tolist() for copies in (1, 2))
    loss, gain, none = (1, 0), (2, 1), (0, 0)
    cases = {
        "paternal loss": (sons[0], 100, {0: loss, 2: loss}),
        "maternal gain": (sons[1], 300, {1: gain, 2: gain}),
        "loss from both": (daughters[0], 500, {0: loss, 1: loss, 2: none}),
        "new loss": (daughters[1], 900, {2: loss}),
        "loss beside a parent's gain": (sons[2], 1100, {0: gain, 2: loss}),
        "son's X, in the mother": (sons[3], 1700, {1: loss, 2: none}),
        "son's X, in the father": (sons[4], 1900, {0: none, 2: none}),
        "daughter's X, in the father": (daughters[2], 2100, {0: none, 2: loss}),
        "daughter's X, in the mother": (daughters[3], 2300, {1: gain, 2: gain}),
    }
    for trio, start, members in cases.values():
        for member, copies in members.items():
            set_copies(cohort, 3 * trio + member, slice(start, start + 30), *copies)
    folder = tmp_path_factory.mktemp("families")
    write_simulation(cohort, folder, 1)
    return cases, hapcnp.call(folder / "export.txt", folder / "out", samples=folder / "samples.tsv", threads=1)


@pytest.mark.parametrize(
    ("case", "label"),
    [
        ("paternal loss", "paternal"),
        ("maternal gain", "maternal"),
        ("loss from both", "inherited"),
        ("new loss", "de_novo"),
        ("loss beside a parent's gain", "de_novo"),
        ("son's X, in the mother", "maternal"),
        ("son's X, in the father", "de_novo"),
        ("daughter's X, in the father", "paternal"),
        ("daughter's X, in the mother", "maternal"),
    ],
)
def test_a_childs_call_is_traced_to_its_parent(families, case, label):
    cases, result = families
    trio, start, _ = cases[case]
    calls = result.segments
    own = calls.take((calls.sample == 3 * trio + 2) & (calls.start <= start + 15) & (calls.stop > start + 15))
    assert own.inheritance.tolist() == [label]
    (region,) = (region for region in result.regions if region.id == own.region[0])
    assert region.mendel_errors == (label == "de_novo")


def test_founders_calls_have_no_label(families):
    calls = families[1].segments
    assert set(calls.inheritance[calls.sample % 3 != 2]) == {""}


def test_the_real_trio(shared, tmp_path):
    folder = shared / "data/cohorts/trio"
    files = [folder / f"{name}.txt.gz" for name in ("father", "mother", "offspring")]
    result = hapcnp.call(files, tmp_path / "out", samples=folder / "family.fam", threads=1)
    son = [row for row in table(result.folder / "segments.bed") if row["sample"] == "99HI0700A"]

    def labels(chrom, position):
        covering = (row for row in son if row["#chrom"] == chrom and int(row["start"]) < position <= int(row["end"]))
        return [row["inheritance"] for row in covering]

    assert [row["sex"] for row in table(result.folder / "samples.tsv")] == ["M", "F", "M"]
    assert not result.flagged
    assert labels("3", 4_000_000) == ["de_novo"]
    assert labels("11", 81_188_000) == labels("20", 10_470_000) == ["paternal"]
