"""Write a cohort as Affymetrix Power Tools would have, from intensities that have its LRR and BAF."""

import numpy as np

from hapcnp_core.model import FEMALE, MALE
from support.text_files import write


def write_rows(path, *rows):
    """A tab-separated file. A row is a line of text or a list of cells."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write(path, rows)
    return path


def draw_intensities(cohort, seed=0):
    """Intensities (markers, samples, 2), and their clusters (markers, 3, 2), which differ from marker to marker."""
    rng = np.random.default_rng(seed)
    n = len(cohort.markers)
    theta = rng.normal(0.5, 0.05, (n, 1)) + rng.uniform(0.2, 0.33, (n, 1)) * [-1, 0, 1] + rng.normal(0, 0.01, (n, 3))
    r = rng.lognormal(7.5, 0.4, (n, 1)) * [0.88, 1, 0.88] * rng.lognormal(0, 0.05, (n, 3))
    r[cohort.markers.intensity_only] = r[cohort.markers.intensity_only, :1]
    baf = np.nan_to_num(cohort.baf, nan=0.5)

    def along(centres):
        return np.array([np.interp(row, [0, 0.5, 1], each) for row, each in zip(baf, centres, strict=True)])

    def cartesian(theta, r):
        share = 1 / (1 + 1 / np.tan(np.clip(theta, 0.01, 0.99) * np.pi / 2))
        return np.stack([r * (1 - share), r * share], axis=-1)

    intensities = cartesian(along(theta), along(r) * np.exp2(cohort.lrr))
    return intensities.astype(np.float32), cartesian(theta, r)


def draw_calls(cohort):
    """APT's codes, from BAF as a genotyping program sees it: a one-copy deletion is homozygous."""
    baf = cohort.baf
    return np.select([cohort.lrr < -1.5, baf < 0.15, baf > 0.85, abs(baf - 0.5) < 0.15], [-1, 0, 2, 1], -1)


def write_apt(cohort, folder, *, files=("calls", "report"), log2=False, prefix="AxiomGT1"):
    """The summary and the named side files. The annotation goes beside the folder, and its path is returned."""
    markers, cels = cohort.markers, [f"{name}.CEL" for name in cohort.samples.id]
    intensities, centres = draw_intensities(cohort)
    snps = np.flatnonzero(~markers.intensity_only)

    def add(name, header, rows):
        write_rows(folder / f"{prefix}.{name}.txt", "#%guid=1", header, *rows)

    summary = []
    for name, plain, values in zip(markers.name, markers.intensity_only, intensities, strict=True):
        rows = {name: values.sum(axis=1)} if plain else {f"{name}-A": values[:, 0], f"{name}-B": values[:, 1]}
        for label, row in rows.items():
            summary.append([label, *(f"{value:.5f}" for value in (np.log2(row) if log2 else row).tolist())])
    add("summary", ["probeset_id", *cels], summary)
    if "calls" in files:
        calls = draw_calls(cohort)
        add("calls", ["probeset_id", *cels], ([markers.name[row], *calls[row].tolist()] for row in snps))
    if "report" in files:
        sexes = [{MALE: "male", FEMALE: "female"}.get(sex, "unknown") for sex in cohort.samples.sex]
        add("report", ["cel_files", "computed_gender"], zip(cels, sexes, strict=True))
    if "posteriors" in files:
        add(
            "snp-posteriors",
            ["id", "BB", "AB", "AA"],
            ([markers.name[r], *map(posterior, centres[r, ::-1])] for r in snps),
        )

    pseudoautosomal = markers.chrom == "XY"
    columns = {
        "Probe Set ID": markers.name,
        "Chromosome": np.where(pseudoautosomal, "X", markers.chrom),
        "Physical Position": markers.position,
        "Strand": ["+"] * len(markers),
        "ChrX pseudo-autosomal region 1": pseudoautosomal.astype(int),
        "Allele A": markers.allele_a,
        "Allele B": markers.allele_b,
    }
    return write_annotation(folder.parent / "array.annot.csv", list(columns), *zip(*columns.values(), strict=True))


def write_annotation(path, *rows):
    return write_rows(path, "#%genome-version=hg19", *(",".join(f'"{cell}"' for cell in row) for row in rows))


def posterior(centre):
    """One cluster of a snp-posteriors file, from its linear A and B."""
    a, b = np.log2(centre)
    return f"{a - b:.6f},0.03,20,21,{(a + b) / 2:.6f},0.03,0"
