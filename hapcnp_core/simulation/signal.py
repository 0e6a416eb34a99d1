"""What an array reads from known copies of each allele."""

import numpy as np

from hapcnp_core.model import Array

LRR_BY_COPIES = np.array([-3.6, -0.55, 0.0, 0.33, 0.58], np.float32)
LRR_SD_BY_COPIES = np.array([1.0, 0.18, 0.14, 0.14, 0.15], np.float32)
HETEROZYGOUS_BAF_SD = 0.032
HOMOZYGOUS_BAF_SD = 0.012
NO_COPIES_BAF_SD = 0.28
STRAY_RATE = 0.0005
WAVE_MARKERS = (150, 600)


def draw_lrr(rng: np.random.Generator, total: Array, plate: Array, sample_noise: Array, artefacts: float) -> Array:
    """float32 (markers, samples). `artefacts` scales everything but independent normal noise."""
    markers, samples = total.shape

    def spread(sd: float, *shape: int) -> Array:
        return artefacts * sd * rng.standard_normal(shape, np.float32)

    response, marker_noise = np.exp(spread(0.15, markers, 1)), np.exp(spread(0.2, markers, 1))
    noise = rng.standard_normal(total.shape, np.float32) * np.exp(spread(0.2, markers, samples))
    lrr = LRR_BY_COPIES[total] * response + LRR_SD_BY_COPIES[total] * noise * marker_noise * sample_noise
    lrr += spread(0.03, markers, 1) + spread(0.025, 1, samples)
    lrr += _draw_wave(rng, markers)[:, None] * spread(0.04, 1, samples)
    lrr += spread(0.025, markers, plate.max() + 1)[:, plate]
    stray = rng.random(total.shape, np.float32) < STRAY_RATE * artefacts
    lrr[stray] -= rng.exponential(0.8, stray.sum())
    return lrr.astype(np.float32)


def draw_baf(rng: np.random.Generator, total: Array, b_total: Array, sample_noise: Array, artefacts: float) -> Array:
    """float32 (markers, samples), piled on 0 and 1 as the vendors' software leaves it."""
    share = np.where(total > 0, b_total / np.maximum(total, 1).astype(np.float32), np.float32(0.5))
    # The two dyes are not equally bright, which moves a marker's heterozygotes off one half.
    brightness = np.exp(artefacts * 0.07 * rng.standard_normal((len(total), 1), np.float32))
    centre = share * brightness / (share * brightness + 1 - share)
    sd = np.where((b_total > 0) & (b_total < total), np.float32(HETEROZYGOUS_BAF_SD), np.float32(HOMOZYGOUS_BAF_SD))
    sd = np.where(total > 0, sd * sample_noise, np.float32(NO_COPIES_BAF_SD))
    return np.clip(centre + sd * rng.standard_normal(total.shape, np.float32), 0, 1).astype(np.float32)


def _draw_wave(rng: np.random.Generator, markers: int) -> Array:
    """A slow curve of unit variance, standing for GC content."""
    periods, phases = rng.uniform(*WAVE_MARKERS, 4), rng.uniform(0, 2 * np.pi, 4)
    waves = np.sin(2 * np.pi * np.arange(markers)[:, None] / periods + phases)
    return (waves.sum(axis=1) / np.sqrt(2)).astype(np.float32)
