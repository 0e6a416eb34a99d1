"""Small panels of haplotypes, the files that hold them, and a plain check of what `tag` writes."""

import csv
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Panel:
    names: list
    chroms: list
    positions: np.ndarray
    bases: list
    """(REF, ALT) for each SNP."""
    alleles: np.ndarray
    """(SNPs, haplotypes); -1 where missing."""

    @property
    def people(self):
        return [f"P{number}" for number in range(self.alleles.shape[1] // 2)]

    @property
    def dosages(self):
        return dict(zip(self.names, self.alleles[:, 0::2] + self.alleles[:, 1::2], strict=True))

    def take(self, rows):
        names, chroms, bases = ([column[row] for row in rows] for column in (self.names, self.chroms, self.bases))
        return Panel(names, chroms, self.positions[rows], bases, self.alleles[rows])

    def haplotypes(self, columns):
        return replace(self, alleles=self.alleles[:, columns])

    def common(self, min_maf=0.05):
        ones, total = self.alleles.sum(axis=1), self.alleles.shape[1]
        return {name for name, n in zip(self.names, ones, strict=True) if min(n, total - n) / total >= min_maf}

    def write(self, path, phased=True):
        """Unphased heterozygotes are all written 0/1, which is wrong half the time if read as phased."""
        header = ["##fileformat=VCFv4.2", *(f"##contig=<ID={chrom}>" for chrom in dict.fromkeys(self.chroms))]
        header.append('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">')
        header.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *self.people]))
        pairs = self.alleles.reshape(len(self.names), -1, 2)
        text = np.array(["0", "1", "2", "."])[pairs if phased else np.sort(pairs, axis=2)]
        cells = np.char.add(np.char.add(text[..., 0], "|" if phased else "/"), text[..., 1]).tolist()
        lines = [
            "\t".join([chrom, str(position), name, *bases, ".", ".", ".", "GT", *calls])
            for chrom, position, name, bases, calls in zip(
                self.chroms, self.positions, self.names, self.bases, cells, strict=True
            )
        ]
        path.write_text("\n".join(header + lines) + "\n")
        return path


def mosaic_panel(snps=120, people=80, seed=0, founders=7, spacing=2000, noise=0.004, chromosomes=1):
    """Haplotypes that copy a few founders, so that many SNPs are tagged by one, two or three others."""
    rng = np.random.default_rng(seed)
    # Neighbours draw on the same few splits of the founders, as mutations on one genealogy do.
    splits = rng.random((snps + 16, founders)) < rng.uniform(0.2, 0.8, (snps + 16, 1))
    ancestral = splits[np.arange(snps) // 4 + rng.integers(10, size=snps)] ^ (rng.random((snps, 1)) < 0.5)
    switches = np.cumsum(rng.random((snps, 2 * people)) < 0.004, axis=0)
    donors = np.take_along_axis(rng.integers(founders, size=(snps + 1, 2 * people)), switches, axis=0)
    noisy = (rng.random(donors.shape) < 2 * noise) & (rng.random((snps, 1)) < 0.5)
    alleles = (np.take_along_axis(ancestral, donors, axis=1) ^ noisy).astype(np.int8)
    each = snps // chromosomes
    positions = np.concatenate([np.cumsum(rng.integers(1, 2 * spacing, each)) + 1 for _ in range(chromosomes)])
    bases = [(("A", "G"), ("C", "T"), ("T", "G"), ("C", "A"))[kind] for kind in rng.integers(4, size=snps)]
    return Panel([f"rs{n}" for n in range(snps)], [str(1 + n // each) for n in range(snps)], positions, bases, alleles)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def r2_between(x, y):
    return np.corrcoef(x, y)[0, 1] ** 2 if np.std(x) and np.std(y) else 0.0


def true_r2(panel, rule):
    alleles = dict(zip(panel.names, panel.alleles, strict=True))
    spelt = [
        "".join(map(str, column)) for column in zip(*(alleles[tag] for tag in rule["tags"].split(",")), strict=True)
    ]
    predicted = np.isin(spelt, rule["haplotypes"].split(","))
    assert predicted.std() == 0 or np.corrcoef(predicted, alleles[rule["target"]])[0, 1] > 0
    return r2_between(predicted, alleles[rule["target"]])


def check_rules(panel, folder, min_r2=(0.8, 0.9, 0.95), max_dist=100_000):
    """Check every rule against the haplotypes, and return the tags and the rules' targets."""
    tags, rules = (folder / "tags.txt").read_text().split(), table(folder / "rules.tsv")
    place = dict(zip(panel.names, zip(panel.chroms, panel.positions, strict=True), strict=True))
    for rule in rules:
        used = rule["tags"].split(",")
        chroms, positions = zip(*(place[name] for name in [rule["target"], *used]), strict=True)
        assert set(used) <= set(tags) and len(set(chroms)) == 1 and np.ptp(positions) <= max_dist
        r2 = true_r2(panel, rule)
        assert r2 >= min_r2[len(used) - 1] - 1e-9 and abs(r2 - float(rule["r2"])) < 1e-5
    targets = [rule["target"] for rule in rules]
    assert len({*tags, *targets}) == len(tags) + len(targets)
    return set(tags), set(targets)
