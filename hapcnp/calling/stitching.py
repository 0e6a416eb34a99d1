"""Put the tiles together: whole segments, and a region for each, so that every output says the same."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hapcnp.calling.survey import Survey
from hapcnp.calling.tile_task import TileResult, genotype_file, quality_file
from hapcnp.calling.tiling import Tile
from hapcnp_core.calling.inheritance import label_inheritance, mendel_conflicts
from hapcnp_core.calling.pieces import PRIVATE, Pieces, join_pieces
from hapcnp_core.calling.regions import Amendments, gather_private, name_regions
from hapcnp_core.calls import Region, Segments
from hapcnp_core.model import Array, Markers
from hapcnp_core.ploidy import expected_copies
from hapcnp_io import safe_text


@dataclass(frozen=True, eq=False)
class Findings:
    """All calls, in rows of the store. What is as large as regions or markers by samples stays in the tiles' files."""

    pieces: Pieces
    """The segments, with each one's region as its `event`."""
    inheritance: Array
    regions: list[Region]
    stored: Array
    """int64 (regions, 2): the tile and the row of its genotype file; -1 for a region of private calls."""
    amendments: Amendments
    tiles: list[Tile]
    folder: Path
    sex: Array

    def segments(self) -> Segments:
        pieces, ids = self.pieces, np.array([region.id for region in self.regions], object)
        copies, quality = pieces.copies.astype(np.int8), pieces.quality.astype(np.uint8)
        return Segments(pieces.sample, pieces.start, pieces.stop, copies, quality, ids[pieces.event], self.inheritance)

    def between(self, start: int, stop: int) -> Pieces:
        """The segments that have any of those rows."""
        before = self.pieces.take(slice(np.searchsorted(self.pieces.start, stop)))
        return before.take(before.stop > start)


class GenotypeReader:
    """Reads regions' genotypes, keeping the last tile's files open since regions come in order."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.stops = np.array([tile.core.stop for tile in findings.tiles])
        self.open: dict[str, tuple[int, Array]] = {}

    def read(self, index: int) -> tuple[Array, Array, Array]:
        """Each sample's count of the event, dosage and quality."""
        findings, (tile, row) = self.findings, self.findings.stored[index].tolist()
        if tile >= 0:
            stored = self._file("genotypes", tile)[row]
            count, dosage, quality = (np.array(stored[name]) for name in ("count", "dosage", "quality"))
        else:
            middle = (findings.regions[index].start + findings.regions[index].stop) // 2
            tile = int(np.searchsorted(self.stops, middle, "right"))
            quality = np.abs(self._file("quality", tile)[middle - findings.tiles[tile].core.start]).view(np.uint8)
            count = np.where(expected_copies(findings.tiles[tile].linkage, findings.sex) > 0, np.int8(0), np.int8(-1))
            dosage = np.where(count < 0, np.float32("nan"), np.float32(0))
        changes, rows = findings.amendments, findings.amendments.rows(index)
        samples = changes.sample[rows]
        count[samples], dosage[samples], quality[samples] = (
            changes.count[rows],
            changes.dosage[rows],
            changes.quality[rows],
        )
        return count, dosage, quality

    def _file(self, kind: str, tile: int) -> Array:
        if self.open.get(kind, (-1,))[0] != tile:
            name = quality_file if kind == "quality" else genotype_file
            self.open[kind] = (
                tile,
                np.asarray(np.load(name(self.findings.folder, self.findings.tiles[tile]), mmap_mode="r")),
            )
        return self.open[kind][1]


def stitch(
    results: list[TileResult],
    tiles: list[Tile],
    markers: Markers,
    labels: Array,
    survey: Survey,
    parents: Array,
    folder: Path,
) -> Findings:
    shared: list[Region] = []
    stored, asked, parts = [], [], [_whole_chromosomes(survey)]
    for number, (result, kept) in enumerate(zip(results, _settle_borders(results, tiles), strict=True)):
        index = np.append(np.where(kept, len(shared) + np.cumsum(kept) - 1, -2), PRIVATE)[result.pieces.event]
        parts.append(replace(result.pieces, event=index).take(index != -2))
        for row in np.flatnonzero(kept).tolist():
            shared.append(result.regions[row])
            stored.append((number, row))
            asked.append(result.known[row])
    pieces, absorbed = join_pieces(Pieces.concatenate(parts), labels, markers.position)
    index, regions = gather_private(pieces, shared)
    stored += [(-1, -1)] * (len(regions) - len(shared))
    wanted = np.bincount(index, minlength=len(regions)) > 0
    wanted[: len(asked)] |= np.array(asked, bool)
    order = sorted(
        np.flatnonzero(wanted).tolist(), key=lambda j: (regions[j].start, regions[j].stop, regions[j].is_gain)
    )
    rank = np.full(len(regions), -1)
    rank[order] = np.arange(len(order))
    private, pieces = pieces.event == PRIVATE, replace(pieces, event=rank[index])
    contigs = safe_text.contig_names(markers.chrom)
    chrom = {regions[j].start: contigs[markers.chrom[regions[j].start]] for j in order}
    findings = Findings(
        pieces,
        label_inheritance(pieces, parents, survey.linkage),
        name_regions([regions[j] for j in order], chrom, markers.position),
        np.array(stored, np.int64).reshape(-1, 2)[order],
        Amendments.of(pieces.take(private), replace(absorbed, event=rank[absorbed.event])),
        tiles,
        folder,
        survey.calling_sex,
    )
    return replace(findings, regions=_count_carriers(findings, survey, parents))


def _whole_chromosomes(survey: Survey) -> Pieces:
    whole = survey.whole_chromosomes
    expected = expected_copies(survey.linkage[whole.start], np.arange(3))[
        np.arange(len(whole)), survey.calling_sex[whole.sample]
    ]
    ends = {"sample": whole.sample, "start": whole.start, "stop": whole.stop}
    return Pieces.of(
        len(whole), **ends, copies=whole.copies, change=whole.copies - expected, quality=99, chance=1, event=PRIVATE
    )


def _settle_borders(results: list[TileResult], tiles: list[Tile]) -> list[Array]:
    """Which of each tile's events to keep. Both tiles see a locus at their border, and the one with its middle wins."""
    kept = [np.zeros(len(result.loci), bool) for result in results]
    owner = np.full(tiles[-1].core.stop, -1, np.int32)
    for central in (True, False):
        for number, (result, tile) in enumerate(zip(results, tiles, strict=True)):
            for row, (start, stop) in enumerate(result.loci):
                holds_middle = tile.core.start <= (start + stop) // 2 < tile.core.stop
                touches = start < tile.core.stop and tile.core.start < stop
                if (holds_middle if central else touches) and np.isin(owner[start:stop], (-1, number)).all():
                    kept[number][row], owner[start:stop] = True, number
    return kept


def _count_carriers(findings: Findings, survey: Survey, parents: Array) -> list[Region]:
    reader, pieces, regions = GenotypeReader(findings), findings.pieces, []
    passed = np.array([not reasons for reasons in survey.qc.reasons])
    sound = np.bincount(pieces.event, passed[pieces.sample], len(findings.regions))
    de_novo = np.bincount(pieces.event, findings.inheritance == "de_novo", len(findings.regions))
    families = bool((parents >= 0).any())
    for index, region in enumerate(findings.regions):
        linkage = int(survey.linkage[region.start])
        count, expected = reader.read(index)[0], expected_copies(linkage, findings.sex)
        chromosomes = (expected * (count >= 0)).astype(np.int64)
        carriers, total = int(np.count_nonzero(count > 0)), int(chromosomes.sum())
        # Private calls have ends of their own, so a parent's like call is in another record.
        conflicts = (
            mendel_conflicts(count, parents, expected, linkage) if families and region.shared else de_novo[index]
        )
        regions.append(
            replace(
                region,
                frequency=float(chromosomes @ count) / 2 / total if total else math.nan,
                carriers=carriers,
                filters=region.filters + ("NoisyCarriers",) * bool(carriers and not sound[index]),
                mendel_errors=int(conflicts) if families else None,
            )
        )
    return regions
