from hapcnp_example import register_readers

from hapcnp_io.testing import check_reader


def test_the_reader_keeps_the_rules(tmp_path):
    path = tmp_path / "scans.tsv"
    path.write_text(
        "scan\tprobe\tcontig\tbase\tratio\tfraction\n007\trs1\t1\t100\t-0.5\t1\n007\trs2\t1\t200\tNA\t0.5\n"
    )

    cohort = check_reader(register_readers()[0], path)

    assert list(cohort.samples.id) == ["007"]
    assert cohort.lrr[0, 0] == -0.5
