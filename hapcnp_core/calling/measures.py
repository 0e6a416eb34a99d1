"""Measure a group of samples on the thinned markers. Arrays of signal are (markers, samples)."""

from dataclasses import dataclass

import numpy as np

from hapcnp_core.calling.thinning import WINDOW, Thinning
from hapcnp_core.jit import vector_kernel
from hapcnp_core.model import Array, Table

IQR_TO_SD = 0.7413
TYPICAL_LRR_SD = 0.15
TYPICAL_BAF_SD = 0.04
_LOWEST_LRR = -6.0
_OUTLIER_JUMP = 1.0


@dataclass(frozen=True, eq=False)
class Measures(Table):
    """float32, a value a sample; NaN where there is nothing to measure."""

    lrr_centre: Array
    lrr_sd: Array
    wave: Array
    outlier_rate: Array
    baf_centre: Array
    baf_sd: Array
    baf_drift: Array
    heterozygosity: Array
    missing_rate: Array
    mixture: Array
    """The slope of homozygotes' BAF on the frequency of the allele that they lack."""
    mixture_error: Array
    homozygote_offset: Array
    """The mean distance of homozygotes' BAF from 0 or 1."""


@dataclass(frozen=True, eq=False)
class Profiles(Table):
    """float32 (samples, profiled chromosomes); NaN where a sample has no value on a chromosome."""

    shift: Array
    """Median LRR, less the sample's centre."""
    lowest: Array
    """The same in the lowest section of the chromosome."""
    highest: Array
    heterozygosity: Array
    """The share of BAFs between 1/4 and 3/4, in the median section."""
    imbalance: Array
    """The share of those BAFs that are nearer to 1/3 or 2/3 than to 1/2."""


def quantiles(values: Array, shares: tuple[float, ...]) -> Array:
    """(shares, rows): the quantiles of each row, without its NaNs. Several times faster than `np.nanquantile`."""
    if not values.shape[1]:
        return np.full((len(shares), len(values)), np.nan, np.float32)
    ordered = np.sort(values, axis=1)
    last = np.maximum(values.shape[1] - np.count_nonzero(np.isnan(ordered), axis=1) - 1, 0)
    rank = np.array(shares)[:, None] * last
    below, row = rank.astype(np.int64), np.arange(len(values))
    low, high = ordered[row, below], ordered[row, np.minimum(below + 1, last)]
    return (low + (rank - below) * (high - low)).astype(np.float32)


def row_medians(values: Array) -> Array:
    return quantiles(values, (0.5,))[0]


def median_or(values: Array, default: float) -> float:
    """The median of the finite values, if there are any."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else default


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0).astype(np.float32)


OBSERVED, HETEROZYGOUS, OFFSET, OFFSET_SQUARED, UNBALANCED, DRIFTED, PAIRED, X, Y, XX, XY, YY = range(12)


@vector_kernel
def baf_sums(baf: Array) -> Array:
    """float32 (12, samples): the sums that the constants above name.

    At each homozygous marker, Y is the BAF's distance from its edge and X is the frequency of the absent allele in the
    other samples.
    """
    sums = np.zeros((12, baf.shape[1]), np.float32)
    zero, one, half, quarter = np.float32(0), np.float32(1), np.float32(0.5), np.float32(0.25)
    for marker in range(baf.shape[0]):
        row = baf[marker]
        people, b_alleles = zero, zero
        for value in row:
            people += one if value == value else zero
            b_alleles += (half if value > quarter else zero) + (half if value >= one - quarter else zero)
        per_other = one / max(people - one, one)
        lacks_b, lacks_a = b_alleles * per_other, (people - b_alleles) * per_other
        for sample in range(len(row)):
            offset = row[sample] - half
            distance = abs(offset)
            heterozygous = distance < quarter
            sums[OBSERVED, sample] += one if distance == distance else zero
            sums[HETEROZYGOUS, sample] += one if heterozygous else zero
            sums[OFFSET, sample] += offset if heterozygous else zero
            sums[OFFSET_SQUARED, sample] += offset * offset if heterozygous else zero
        for sample in range(len(row)):
            distance = abs(row[sample] - half)
            sums[UNBALANCED, sample] += one if (distance < quarter) & (distance > np.float32(1 / 12)) else zero
            sums[DRIFTED, sample] += one if (distance >= quarter) & (distance < np.float32(0.3)) else zero
        if people < 2:
            continue
        for sample in range(len(row)):
            distance = abs(row[sample] - half)
            paired = distance >= quarter
            x = (lacks_b if row[sample] < half else lacks_a) if paired else zero
            y = half - distance if paired else zero
            sums[PAIRED, sample] += one if paired else zero
            sums[X, sample] += x
            sums[Y, sample] += y
            sums[XX, sample] += x * x
            sums[XY, sample] += x * y
            sums[YY, sample] += y * y
    return sums


def measure_samples(lrr: Array, baf: Array, thinning: Thinning) -> tuple[Measures, Profiles]:
    """Measure a group of samples. `baf` must be NaN at intensity-only probes."""
    by_sample = np.clip(np.ascontiguousarray(lrr.T), _LOWEST_LRR, -_LOWEST_LRR)
    columns = [_profile(by_sample, baf, sections) for sections in thinning.sections]
    level, lowest, highest, heterozygosity, imbalance, sums = (np.stack(x, axis=-1) for x in zip(*columns, strict=True))
    spans = [slice(sections[0].start, sections[-1].stop) for sections in thinning.sections]
    in_baseline = np.array([thinning.baseline[span.start] for span in spans])

    ordinary = np.broadcast_to(in_baseline, level.shape)
    if not thinning.sparse:
        ordinary = _ordinary_chromosomes(level, heterozygosity, imbalance, in_baseline)
    for column in np.flatnonzero(in_baseline):
        by_sample[~ordinary[:, column], spans[column]] = np.nan
    own = by_sample if thinning.baseline.all() else by_sample.compress(thinning.baseline, axis=1)
    if thinning.sparse:
        centre, spread = _centre_and_spread_by_locus(own, thinning.locus[thinning.baseline])
        wave = outlier_rate = np.full(len(own), np.nan, np.float32)
    else:
        lower, centre, upper = quantiles(own, (0.25, 0.5, 0.75))
        spread = np.float32(IQR_TO_SD) * (upper - lower)
        wave, outlier_rate = _wave(own, centre, spread), _outlier_rate(own)
    if not thinning.has_autosomes:
        centre = np.zeros_like(centre)

    total = np.where(ordinary, sums, 0).sum(axis=-1, dtype=np.float64)
    offset = _ratio(total[OFFSET], total[HETEROZYGOUS])
    baf_sd = np.sqrt(np.maximum(_ratio(total[OFFSET_SQUARED], total[HETEROZYGOUS]) - offset**2, 0))
    measures = Measures(
        centre,
        spread,
        wave,
        outlier_rate,
        0.5 + offset,
        np.where(total[HETEROZYGOUS] > 1, baf_sd, np.nan),
        _ratio(total[DRIFTED], total[OBSERVED]),
        _ratio(total[HETEROZYGOUS], total[OBSERVED]),
        _missing_rate(np.isnan(lrr)[thinning.baseline]),
        *_mixture(total),
        _ratio(total[Y], total[PAIRED]),
    )
    centre = centre[:, None]
    return measures, Profiles(level - centre, lowest - centre, highest - centre, heterozygosity, imbalance)


def _profile(by_sample: Array, baf: Array, sections: list[slice]) -> tuple[Array, ...]:
    levels = np.stack([row_medians(by_sample[:, section]) for section in sections], axis=1)
    sums = np.stack([baf_sums(baf[section]) for section in sections], axis=-1)
    total = sums.sum(axis=-1)
    lowest, level, highest = quantiles(levels, (0, 0.5, 1))
    heterozygosity = row_medians(_ratio(sums[HETEROZYGOUS], sums[OBSERVED]))
    return level, lowest, highest, heterozygosity, _ratio(total[UNBALANCED], total[HETEROZYGOUS]), total


def _ordinary_chromosomes(level: Array, heterozygosity: Array, imbalance: Array, in_baseline: Array) -> Array:
    """bool (samples, chromosomes): those that may set the baseline, unlike a trisomy or an unlabelled X or Y."""
    most_heterozygous = np.fmax.reduce(heterozygosity[:, in_baseline], axis=1, keepdims=True)
    least_imbalance = np.fmin.reduce(imbalance[:, in_baseline], axis=1, keepdims=True)
    odd = (heterozygosity < 0.1 * most_heterozygous) | (imbalance > least_imbalance + 0.3) | (level < -1.5)
    ordinary = in_baseline & ~odd & ~np.isnan(level)
    return np.where(ordinary.any(axis=1, keepdims=True), ordinary, in_baseline)


def _centre_and_spread_by_locus(lrr: Array, locus: Array) -> tuple[Array, Array]:
    """Give each locus one vote on the centre, and take the noise from neighbours, which share their copy number."""
    edges = np.flatnonzero(np.diff(locus)) + 1
    levels = np.stack([row_medians(part) for part in np.split(lrr, edges, axis=1)], axis=1)
    steps = np.abs(np.diff(lrr, axis=1))
    within = np.diff(locus) == 0
    if within.sum() >= 10:
        steps = steps[:, within]
    return row_medians(levels), row_medians(steps) * np.float32(2 * IQR_TO_SD / np.sqrt(2))


def _wave(lrr: Array, centre: Array, spread: Array) -> Array:
    """The robust SD of window means, less what independent noise would give."""
    windows = lrr.shape[1] // WINDOW
    bound = 3 * spread[:, None]
    values = np.clip(lrr[:, : windows * WINDOW] - centre[:, None], -bound, bound).reshape(len(lrr), windows, WINDOW)
    missing = np.isnan(values)
    values[missing] = 0
    counts = WINDOW - np.count_nonzero(missing, axis=2)
    means = _ratio(values.sum(axis=2), np.where(counts >= WINDOW // 4, counts, 0))
    lower, upper = quantiles(means, (0.25, 0.75))
    noise = spread**2 / row_medians(np.where(counts >= WINDOW // 4, counts, np.nan))
    return np.sqrt(np.maximum((IQR_TO_SD * (upper - lower)) ** 2 - noise, 0)).astype(np.float32)


def _outlier_rate(lrr: Array) -> Array:
    """The share of markers that lie far below both neighbours, which a CNV of several markers does not."""
    steps = np.diff(lrr, axis=1)
    spikes = (steps[:, :-1] < -_OUTLIER_JUMP) & (steps[:, 1:] > _OUTLIER_JUMP)
    return _ratio(np.count_nonzero(spikes, axis=1), np.count_nonzero(~np.isnan(lrr), axis=1))


def _mixture(sums: Array) -> tuple[Array, Array]:
    """Foreign DNA pulls a homozygote's BAF inward in proportion to the other allele's frequency; noise does not."""
    count = np.maximum(sums[PAIRED], 1)
    xx, xy, yy = (sums[ab] - sums[a] * sums[b] / count for ab, a, b in ((XX, X, X), (XY, X, Y), (YY, Y, Y)))
    xx = np.where(xx > 1, xx, 0)
    slope = _ratio(xy, xx)
    return slope, np.sqrt(_ratio(np.maximum(yy - slope * xy, 0), xx * count))


def _missing_rate(missing: Array) -> Array:
    """Leave out the markers that a sample's array lacks: those missing in every sample with much the same gaps."""
    markers, samples = missing.shape
    absent = np.full(samples, missing.all(axis=1).sum() if samples > 1 else 0)
    gaps = np.count_nonzero(missing, axis=0)
    gappy = np.flatnonzero((gaps - absent > 0.005 * markers) & (gaps < markers))
    if len(gappy) > 1:
        pattern = np.ascontiguousarray(missing[:, gappy].T)
        glimpse = pattern[:, :: max(markers // 2048, 1)].astype(np.float32)
        # `within[i, j]`: nearly all of j's gaps are also i's, so j may be a better scan on i's array.
        within = glimpse @ glimpse.T >= 0.9 * glimpse.sum(axis=1)
        alike = within & within.T
        shared = [alike[i].sum() > 1 for i in range(len(gappy))]
        lacking = np.zeros(len(gappy), np.int64)
        for i in np.flatnonzero(shared):
            lacking[i] = pattern[np.flatnonzero(alike[i])[:8]].all(axis=0).sum()
        absent[gappy] = np.maximum(absent[gappy], np.minimum((within * lacking).max(axis=1), gaps[gappy]))
    return np.where(gaps == markers, 1, _ratio(gaps - absent, markers - absent)).astype(np.float32)
