"""The second pass: learn the model from stretches of markers spread over the genome."""

from dataclasses import replace
from functools import partial

import numpy as np

from hapcnp.calling.survey import Survey
from hapcnp.calling.tiling import sample_panels, stretches
from hapcnp_core.calling.fitting import fit_loadings, fit_model
from hapcnp_core.calling.model import Model, Options
from hapcnp_core.calling.signal import Baselines, RawSignal, marker_gaps
from hapcnp_core.model import Array
from hapcnp_core.ploidy import Linkage
from hapcnp_io.datasets import Cohort, Runner

TRAINING_VALUES = 2_000_000
FEWEST_MARKERS, MOST_MARKERS = 600, 40_000
STRETCHES = 12


def learn_model(
    cohort: Cohort, survey: Survey, labels: Array, options: Options, runner: Runner
) -> tuple[Model, Baselines]:
    """Without autosomes there is nothing to learn from, and the model stays at its priors."""
    batch = cohort.samples.batch.astype(str)
    codes = np.unique(np.append(batch, ""), return_inverse=True)[1][:-1] - 1
    by_sample = (survey.lrr_centre, survey.lrr_sd, survey.baf_centre, survey.baf_sd, survey.usable)
    baselines = Baselines(*by_sample, codes, np.zeros((len(codes), 0), np.float32))
    panels = sample_panels(len(codes))
    rows = _training_rows(labels, survey.linkage, panels[0].stop)
    if not rows:
        return Model(), baselines
    gap = np.concatenate([marker_gaps(cohort.markers.position[each]) for each in rows])
    whole = survey.whole_chromosomes
    row = np.concatenate([np.arange(each.start, each.stop) for each in rows])
    spans = zip(whole.sample, np.searchsorted(row, whole.start), np.searchsorted(row, whole.stop), strict=True)
    load = partial(_load, cohort, rows, gap, list(spans))
    tasks = [(panel, baselines.take(panel)) for panel in panels]
    [(model, first)] = runner.map(partial(_fit_first, load, options), tasks[:1], "Learning the array")
    parts = [first]
    if len(panels) > 1:
        parts += runner.map(partial(_fit_other, load, model), tasks[1:], "Learning shared noise")
    widest = max(part.shape[1] for part in parts)
    return model, replace(baselines, loadings=np.vstack([np.pad(p, ((0, 0), (0, widest - p.shape[1]))) for p in parts]))


def _training_rows(labels: Array, linkage: Array, samples: int) -> list[slice]:
    autosomes = [each for each in stretches(labels, linkage) if linkage[each.start] <= Linkage.PSEUDOAUTOSOMAL]
    wanted = int(np.clip(TRAINING_VALUES // samples, FEWEST_MARKERS, MOST_MARKERS))
    if sum(each.stop - each.start for each in autosomes) <= wanted:
        return autosomes
    length = wanted // STRETCHES
    runs = [slice(start, min(start + length, s.stop)) for s in autosomes for start in range(s.start, s.stop, length)]
    count = min(len(runs), -(-wanted * len(runs) // sum(each.stop - each.start for each in runs)))
    return [runs[(2 * j + 1) * len(runs) // (2 * count)] for j in range(count)]


def _load(
    cohort: Cohort, rows: list[slice], gap: Array, aneuploid: list[tuple[int, int, int]], task: tuple[slice, Baselines]
) -> RawSignal:
    panel, baselines = task
    lrr, baf = (np.concatenate(each) for each in zip(*(cohort.signal(run, panel) for run in rows), strict=True))
    for sample, start, stop in aneuploid:
        if panel.start <= sample < panel.stop:
            lrr[start:stop, sample - panel.start] = baf[start:stop, sample - panel.start] = np.nan
    return RawSignal.create(lrr, baf, gap, baselines)


def _fit_first(load: "partial[RawSignal]", options: Options, task: tuple[slice, Baselines]) -> tuple[Model, Array]:
    return fit_model(load(task), options)


def _fit_other(load: "partial[RawSignal]", model: Model, task: tuple[slice, Baselines]) -> Array:
    return fit_loadings(load(task), model)
