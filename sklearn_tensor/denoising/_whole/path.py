"""The one way of a tensor through `denoise`: screen, measure, plan, run, check."""

import math
import sys
from contextlib import ExitStack

from tqdm.auto import tqdm

from sklearn_tensor._noise import estimation as noise_models
from sklearn_tensor._tensor import writing
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Shape
from sklearn_tensor._validation import gaps
from sklearn_tensor._warnings import warn
from sklearn_tensor.denoising._whole import check, series, stripes
from sklearn_tensor.denoising._whole.job import Job, Settings
from sklearn_tensor.denoising._whole.measure import measure
from sklearn_tensor.denoising._whole.plan import Findings, plan
from sklearn_tensor.denoising._whole.run import Outcome, Trouble, run
from sklearn_tensor.denoising._whole.screens import SCREENS
from sklearn_tensor.exceptions import NoiseWarning

_WARNINGS = {
    Trouble.LIMITED: (
        "The noise model claimed more noise than some slices show in their own finest detail, "
        "so less was removed there. If you know the noise, pass noise_std."
    ),
    Trouble.OVERFLOW: (
        "Part of X was left as it is, because it overflows in units of its noise. Look for "
        "huge entries, or pass a larger noise_std."
    ),
}
_STRIPES = (
    "X has stripes along axis {axis}, and they were kept. If they are not signal, pass "
    "stripes={axis}."
)
_CUT_OFF = (
    "Much of X is cut off at its lowest or highest value, which hides part of its noise, so some "
    "may be left. Pass noise_std, or denoise the data before it is clipped."
)
_TOO_LITTLE = (
    "Almost nothing was removed, though the finest detail of X looks like noise. If it is noise "
    "and not texture, pass noise_std."
)


def denoise_into(out: Storage, source: Storage, settings: Settings, omit: bool) -> None:
    has_gaps = omit and gaps.has_any(source)
    job = Job(source, out, settings, has_gaps, _is_series(source.shape, settings))
    with ExitStack() as undo:
        for screen in SCREENS:
            job = undo.enter_context(screen(job))
        found = measure(job)
        chosen = plan(job.source.shape, found, job.settings, job.room)
        if settings.verbose:
            rows = [f"Screen: {note}." for note in job.notes]
            rows += [noise_models.describe(found.noise), str(chosen)]
            tqdm.write("\n".join(rows), file=sys.stderr)
        writing.check_range(job.out, map(job.tensor.read, job.source.blocks(job.tensor.dtype)))
        _check(job, found, run(chosen, job))


def _check(job: Job, found: Findings, outcome: Outcome) -> None:
    """Tell what the run had to mend, and what is still in the result."""
    for each in outcome.trouble:
        warn(_WARNINGS[each], NoiseWarning)
    if found.is_clean or job.is_series or job.settings.stated_noise is not None:
        return
    box = job.evidence.box
    smooth = job.evidence.smooth_axes
    for axis in smooth if job.settings.stripes is None else ():
        if stripes.are_plain(box, axis):
            warn(_STRIPES.format(axis=axis), NoiseWarning)
            break
    if outcome.trouble or found.noise.doubt or found.noise.value_per_count:
        return
    removed = outcome.removed / math.sqrt(outcome.count or 1)
    if check.is_cut_off(box):
        warn(_CUT_OFF, NoiseWarning)
    elif len(smooth) > 1 and check.leaves_noise(box, removed, smooth):
        warn(_TOO_LITTLE, NoiseWarning)


def _is_series(shape: Shape, settings: Settings) -> bool:
    is_default = settings.uses_default_estimator and settings.block is None
    return len(shape) == 1 or (is_default and math.prod(shape) == max(shape) >= series.SHORTEST)
