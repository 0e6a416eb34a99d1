"""The first pass over a cohort: each sample's baseline, quality and sex, and each marker's linkage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hapcnp.calling.scanning import Scan, find_pseudoautosomal, plan_scan, sample_groups, scan_samples
from hapcnp_core.calling import homozygosity, qc
from hapcnp_core.calling.aneuploidy import WholeChromosomes, find_whole_chromosomes
from hapcnp_core.calling.chromosomes import Chromosome, marker_linkage, name_chromosomes
from hapcnp_core.calling.duplicates import same_person
from hapcnp_core.calling.measures import Measures
from hapcnp_core.calling.sex import SexEvidence, infer_sex
from hapcnp_core.calling.thinning import thin_markers
from hapcnp_core.calling.unlabelled import find_sex_chromosomes
from hapcnp_core.calls import HomozygousRuns, SampleQc, Segments
from hapcnp_core.errors import HapcnpError
from hapcnp_core.model import FEMALE, MALE, UNKNOWN_SEX, Array, Dropped, Markers
from hapcnp_core.ploidy import Linkage, expected_copies
from hapcnp_io.datasets import Cohort, Runner

_SEX_LETTERS = np.array(["NA", "M", "F"], object)
_MOST_NAMED_SCANS = 20


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays have a value a sample unless they say otherwise. Marker indices are rows of the cohort."""

    linkage: Array
    """int8 (markers,): SET_ASIDE for those not called."""
    set_aside: Dropped
    sex: Array
    """int8: inferred from the signal; UNKNOWN_SEX where it cannot be."""
    calling_sex: Array
    """int8: the sex that expected copies are taken from."""
    lrr_centre: Array
    """float32 and finite, as are the next three."""
    lrr_sd: Array
    baf_centre: Array
    """Of heterozygotes, as is `baf_sd`."""
    baf_sd: Array
    usable: Array
    """bool: may train models."""
    person: Array
    """int64: the first scan of the same person."""
    whole_chromosomes: WholeChromosomes
    qc: SampleQc
    warnings: list[str]
    stretches: homozygosity.Stretches
    """Candidates for loss of heterozygosity."""
    ordinary_runs: homozygosity.OrdinaryRuns
    covered_bases: Array
    """int64 (markers,)."""


def survey_cohort(cohort: Cohort, runner: Runner, *, sex_chromosomes: str | Mapping[str, str] | None = None) -> Survey:
    """Read the cohort once. `sex_chromosomes` is "X=23,Y=24", the same as a mapping, or "none"."""
    markers, samples = cohort.markers, cohort.samples
    chromosomes = name_chromosomes(markers.chrom, sex_chromosomes)
    called = _linkage(chromosomes, markers) != Linkage.SET_ASIDE
    if not called.any():
        raise HapcnpError(
            "Every marker is mitochondrial or has no position, so there is nothing to call",
            "Give the markers' chromosomes and positions with --markers.",
        )
    thinning = thin_markers(chromosomes, markers.position, markers.intensity_only, called)
    plan = plan_scan(chromosomes, thinning, markers, called)
    groups = sample_groups(len(samples))
    scan = Scan.combine(runner.map(partial(scan_samples, cohort, plan), groups, "Checking samples"))
    measures, profiles = scan.measures, scan.profiles

    warnings: list[str] = []
    if sex_chromosomes is None:
        chromosomes, warnings = find_sex_chromosomes(chromosomes, thinning, measures, profiles, samples.sex)
    flags = qc.flag_samples(measures, thinning.sparse)
    poor = np.any(list(flags.values()), axis=0)
    evidence = infer_sex(chromosomes, thinning, measures, profiles, ~poor, samples.sex)
    linkage = _linkage(chromosomes, markers)
    for chromosome in chromosomes:
        if chromosome.linkage in (Linkage.X, Linkage.Z):
            single = (expected_copies(chromosome.linkage, evidence.sex) == 1) & (evidence.x_copies < 2) & ~poor
            rows = find_pseudoautosomal(cohort, chromosome, single)
            linkage[rows[called[rows]]] = Linkage.PSEUDOAUTOSOMAL
    whole = find_whole_chromosomes(chromosomes, linkage, thinning, measures, profiles, evidence, ~poor)

    flags["sex_mismatch"] = (evidence.sex != UNKNOWN_SEX) & (samples.sex != UNKNOWN_SEX) & (evidence.sex != samples.sex)
    usable = qc.training_samples(poor, measures)
    person = same_person(scan.fingerprints)
    columns = _columns(measures, evidence, thinning.sparse)
    columns["recorded_sex"] = _SEX_LETTERS[samples.sex]
    columns["aneuploidy"] = _describe_aneuploidy(whole, markers.chrom, len(samples))
    columns["duplicate_of"] = _name_other_scans(person, samples.id)
    warnings += _warnings(flags, poor & usable, evidence, linkage, thinning.sparse)

    stretches = scan.stretches
    autosomes = sum(chromosomes[index].linkage == Linkage.AUTOSOME for index in thinning.profiled)
    middle = linkage[(stretches.start + stretches.stop) // 2]
    expected = expected_copies(middle, np.arange(3))[np.arange(len(middle)), evidence.calling_sex[stretches.sample]]
    # Without a known sex, a homozygous X is more likely single than copy-neutral.
    sex_known = np.isin(evidence.sex[stretches.sample], (MALE, FEMALE)) | (middle <= Linkage.PSEUDOAUTOSOMAL)
    return Survey(
        linkage,
        _set_aside(chromosomes, markers, linkage),
        evidence.sex,
        evidence.calling_sex,
        *qc.shrunk_baselines(measures, thinning),
        usable=usable,
        person=person,
        whole_chromosomes=whole,
        qc=SampleQc(_reasons(flags), columns),
        warnings=warnings,
        stretches=stretches.take((expected == 2) & sex_known),
        ordinary_runs=homozygosity.OrdinaryRuns.fit(scan.run_lengths, len(samples) * autosomes),
        covered_bases=plan.covered_bases,
    )


def with_call_counts(survey: Survey, segments: Segments) -> SampleQc:
    """The survey's QC with each sample's number of calls, and a flag on those with far too many."""
    calls = np.bincount(segments.sample, minlength=len(survey.sex))
    excessive = qc.CALL_LIMIT.exceeded(calls)
    reasons = [(*own, "calls") if flag else own for own, flag in zip(survey.qc.reasons, excessive, strict=True)]
    return replace(survey.qc, reasons=reasons, measures={"calls": calls, **survey.qc.measures})


def find_loh(survey: Survey, segments: Segments) -> HomozygousRuns:
    """Copy-neutral loss of heterozygosity. Both `segments` and the result count rows of the cohort."""
    return homozygosity.copy_neutral(survey.stretches, segments, survey.ordinary_runs, survey.covered_bases)


def _linkage(chromosomes: list[Chromosome], markers: Markers) -> Array:
    linkage = marker_linkage(chromosomes)
    linkage[markers.position <= 0] = Linkage.SET_ASIDE
    return linkage


def _set_aside(chromosomes: list[Chromosome], markers: Markers, linkage: Array) -> Dropped:
    reasons = np.array([chromosome.reason or "unplaced" for chromosome in chromosomes], object)
    rows = np.flatnonzero(linkage == Linkage.SET_ASIDE)
    owner = np.searchsorted([chromosome.stop for chromosome in chromosomes], rows, "right")
    return Dropped(markers.name[rows], reasons[owner])


def _reasons(flags: dict[str, Array]) -> list[tuple[str, ...]]:
    table = np.column_stack(list(flags.values())).tolist()
    return [tuple(name for name, flagged in zip(flags, row, strict=True) if flagged) for row in table]


def _columns(measures: Measures, evidence: SexEvidence, sparse: bool) -> dict[str, Array]:
    return {
        "lrr_median": measures.lrr_centre,
        "lrr_sd": measures.lrr_sd,
        "wave": measures.wave,
        "outlier_rate": measures.outlier_rate,
        "baf_sd": measures.baf_sd,
        "baf_drift": measures.baf_drift,
        "heterozygosity": measures.heterozygosity,
        "missing_rate": measures.missing_rate,
        "mixture": np.full(len(measures), np.nan, np.float32) if sparse else qc.mixture_excess(measures).clip(0),
        "x_lrr": evidence.x_shift,
        "x_heterozygosity": evidence.x_heterozygosity,
        "y_lrr": evidence.y_shift,
    }


def _describe_aneuploidy(whole: WholeChromosomes, chrom: Array, samples: int) -> Array:
    text = np.full(samples, "", object)
    for sample, start, copies in zip(whole.sample, whole.start, whole.copies, strict=True):
        text[sample] += f"{',' if text[sample] else ''}{chrom[start]}={copies}"
    return text


def _name_other_scans(person: Array, ids: Array) -> Array:
    scans: dict[int, list[int]] = {}
    for sample in np.flatnonzero(np.bincount(person)[person] > 1).tolist():
        scans.setdefault(int(person[sample]), []).append(sample)
    text = np.full(len(person), "", object)
    for members in scans.values():
        # A control that is on every plate would otherwise fill the table with its own name.
        named = members[: _MOST_NAMED_SCANS + 1]
        for sample in members:
            text[sample] = ",".join([ids[other] for other in named if other != sample][:_MOST_NAMED_SCANS])
    return text


def _warnings(
    flags: dict[str, Array], pressed: Array, evidence: SexEvidence, linkage: Array, sparse: bool
) -> list[str]:
    warnings = []
    if sparse:
        warnings.append(
            "The markers cover too little of the genome to measure each sample well: "
            "centre and noise lean on the cohort's, and only gross failures are flagged."
        )
    if pressed.any():
        warnings.append(f"Too few samples pass QC, so {pressed.sum():,} flagged ones were used in training as well.")
    if mismatches := flags["sex_mismatch"].sum():
        warnings.append(
            f"The signal contradicts the recorded sex of {mismatches:,} of the samples (sex_mismatch in samples.tsv); "
            "they are called against the inferred sex."
        )
    unknown = (evidence.calling_sex == UNKNOWN_SEX).sum()
    if unknown and np.isin(linkage, (Linkage.X, Linkage.Y, Linkage.Z, Linkage.W)).any():
        warnings.append(
            f"The sex of {unknown:,} of the samples is neither recorded nor clear from the signal, so they are "
            "called against two copies of X or Z and none of Y or W. Give their sex with --samples."
        )
    return warnings
