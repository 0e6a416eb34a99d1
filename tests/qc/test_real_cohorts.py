import csv

import numpy as np
import pytest

from hapcnp.calling.survey import survey_cohort
from hapcnp_core.model import FEMALE, MALE
from hapcnp_core.ploidy import Linkage
from hapcnp_io.ingest import build_store
from hapcnp_io.runner import open_runner


@pytest.fixture
def surveyed(shared, tmp_path):
    def run(name, samples=None):
        folder = shared / "data/cohorts" / name
        with open_runner(1) as runner:
            inputs = [folder / "table.txt.gz"]
            store = build_store(inputs, tmp_path / "cohort.vcz", runner, samples=samples and folder / samples)
            return store, survey_cohort(store, runner)

    return run


def table(shared, path):
    with (shared / "data/cohorts" / path).open() as lines:
        return list(csv.DictReader(lines, delimiter="\t"))


def test_estonia(surveyed):
    store, result = surveyed("estonia124", samples="samples.tsv")

    def flagged(reason):
        pairs = zip(store.samples.id, result.qc.reasons, strict=True)
        return {int(name.removeprefix("SAMPLE_")) for name, reasons in pairs if reason in reasons}

    assert flagged("lrr_sd") == {17, 40, 42, 48, 62, 74, 88, 117}
    assert flagged("sex_mismatch") == {4, 88}
    assert flagged("mixed") >= {47, 89, 98}
    assert result.usable.sum() > 100
    assert len(result.whole_chromosomes) == 0
    # PAR1 ends at 2,709,520 on this build.
    on_x = store.markers.chrom == "X"
    found = store.markers.position[on_x & (result.linkage == Linkage.PSEUDOAUTOSOMAL)]
    assert len(found) > 30
    assert found.max() < 2_709_520


def test_hapmap(surveyed, shared):
    store, result = surveyed("hapmap77")
    ids = store.samples.id
    sexes = {row["scan"]: {"M": MALE, "F": FEMALE}[row["sex"]] for row in table(shared, "hapmap77/samples.tsv")}
    assert dict(zip(ids, result.sex.tolist(), strict=True)) == sexes
    people = {row["scan"]: row["subject"] for row in table(shared, "hapmap77/samples.tsv")}
    expected = [",".join(other for other in ids if other != scan and people[other] == people[scan]) for scan in ids]
    assert result.qc.measures["duplicate_of"].tolist() == expected
    assert np.count_nonzero(expected) == 68
    assert len(result.whole_chromosomes) == 0


def test_an_export_of_seven_cnps_flags_nobody(surveyed):
    _, result = surveyed("cnp6038")
    assert not any(result.qc.reasons)
    assert len(set(result.person)) == 6038
