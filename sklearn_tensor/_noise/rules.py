"""From evidence to a noise model: the first rule of a table that gives one wins.

`LEVEL_RULES` find the best single level. `MODEL_RULES` come before them, and find what one
level cannot describe.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sklearn_tensor._artifacts import units
from sklearn_tensor._linalg import noise_edge
from sklearn_tensor._noise import counts, maps, patches, spectrum
from sklearn_tensor._noise.brightness import Growth
from sklearn_tensor._noise.evidence import LEAK, PLAINLY_JUMPY, Evidence
from sklearn_tensor._noise.model import NO_FLOOR, ChannelRotation, NoiseModel
from sklearn_tensor._tensor import windows

Rule = Callable[[Evidence], NoiseModel | None]

# A passband counts if the spectrum falls to this share of it beyond. Unrelated pictures in a
# stack, and moving texture, fall nearly so far.
_CLIFF = 0.08
# Texture in a bulk can scatter the logarithms of its levels by this much.
_TEXTURE_SCATTER = 0.15
# A curve that claims this many times the level of a white axis has taken texture for noise.
_ABOVE_WHITE = 1.1
# Correlated noise leaves about half of its level in the calmest squares, and hardly ever this.
_LEAST_IN_THE_CALM = 0.39
# A picture with shorter sides has no calm part in which noise could show.
_THUMBNAIL = 80
# In a single picture, correlated noise above this share of its deviation is more likely texture.
_MOST_OF_THE_SPREAD = 0.6


def full_model(evidence: Evidence) -> NoiseModel:
    return _first(MODEL_RULES, evidence) or one_level(evidence)


def one_level(evidence: Evidence) -> NoiseModel:
    """The level of the directions that the noise fills."""
    if evidence.colours is not None:
        return replace(evidence.colours, factors=(), rotation=None, rule=colour_channels.__name__)
    model = _first(LEVEL_RULES, evidence)
    assert model is not None
    return model


def _first(rules: Sequence[Rule], evidence: Evidence) -> NoiseModel | None:
    for rule in rules:
        model = rule(evidence)
        if model is not None and not _is_texture(model, evidence):
            return replace(model, rule=rule.__name__)
    return None


def _is_texture(model: NoiseModel, evidence: Evidence) -> bool:
    """Texture that is new in every slice passes for correlated noise, but it moves or has gaps."""
    if not model.is_correlated:
        return False
    if not model.factors and evidence.calmest_slow_std < _LEAST_IN_THE_CALM * model.level:
        return True
    return evidence.has_moving_texture


def _is_one_picture(evidence: Evidence) -> bool:
    """There, lines of print and edges differ from their neighbours as uneven noise would."""
    return len(evidence.smooth_axes) == len(evidence.axes) == 2


def poisson_counts(evidence: Evidence) -> NoiseModel | None:
    if (value := counts.unit_of(evidence.sampler)) is None:
        return None
    return NoiseModel(1.0, value_per_count=value, summary=f"Poisson counts of {value:g}")


def falling_spectrum(evidence: Evidence) -> NoiseModel | None:
    """Cameras and resampling share noise between neighbours, with no flat band to show it."""
    if evidence.correlation_factor is not None:
        return None
    found = spectrum.plainly_noise(evidence.cosine_spectra)
    if found is None:
        return None
    # In a single picture, what falls above a white floor, or is most of the contrast, is texture.
    if len(evidence.cosine_spectra) == 1 and (
        evidence.has_white_patches
        or max(evidence.tensor.shape) < _THUMBNAIL
        or found.level > _MOST_OF_THE_SPREAD * evidence.box.std()
    ):
        return None
    if not set(found.spectrum.axes) <= set(evidence.smooth_axes):
        # The filter would raise the rank, which is all that such data has.
        return _correlated(found.level)
    return with_spectrum(found)


def grows_with_the_signal(evidence: Evidence) -> NoiseModel | None:
    if evidence.colours is not None:
        return None
    if evidence.correlation_factor is not None or len(evidence.smooth_axes) < 2:
        return None
    growth = evidence.growth
    if growth is None or not growth.is_plain:
        return None
    if any(details.jumpiness > PLAINLY_JUMPY for details in evidence.jumping_details):
        return None
    white = evidence.white
    is_picture = len(evidence.axes) == 2
    if white is not None and not is_picture and growth.usual_std > _ABOVE_WHITE * white.level:
        return None
    return with_growth(growth)


def slices_jump(evidence: Evidence) -> NoiseModel | None:
    """Each slice's own detail gives its level, where that differs more than texture can."""
    jumping = evidence.jumping_details
    if not jumping or not evidence.spectrum_decays_slowly or _is_one_picture(evidence):
        return None
    details = max(jumping, key=lambda details: details.jumpiness)
    usual = units.usual_spread(details.levels)
    logs = np.log(np.where(details.levels > 0, details.levels / usual, 1.0))
    along = windows.replaced((1,) * evidence.tensor.ndim, details.axis, -1)
    factor = np.exp(maps.beyond_chance(logs, details.chance)).reshape(along)
    model = NoiseModel(usual, (factor,), summary=f"uneven along the axes [{details.axis}]")
    return maps.lowered(evidence.sampler, model, evidence.smooth_axes)


def colour_channels(evidence: Evidence) -> NoiseModel | None:
    return evidence.colours


def uneven_and_correlated(evidence: Evidence) -> NoiseModel | None:
    if evidence.uneven_axis is None or evidence.correlation_factor is None:
        return None
    uneven = evidence.level_map
    level = uneven.level * evidence.correlation_factor
    return replace(uneven, level=level, summary=f"correlated, {uneven.summary}", is_correlated=True)


def uneven_in_a_pure_residual(evidence: Evidence) -> NoiseModel | None:
    uneven = evidence.uneven_axis
    if uneven is None or not uneven.bulk.is_pure or _is_one_picture(evidence):
        return None
    varies_over_a_scene = uneven.has_uneven_fibres and len(evidence.smooth_axes) > 1
    is_mild = uneven.scatter < _TEXTURE_SCATTER
    may_be_texture = len(evidence.axes) == 2 or varies_over_a_scene or is_mild
    if may_be_texture and not uneven.bulk.is_distinct:
        return None  # Texture fades into the bulk, so the quiet patches must confirm it.
    return evidence.level_map


def uneven_in_quiet_patches(evidence: Evidence) -> NoiseModel | None:
    if evidence.uneven_axis is None or not evidence.level_map.factors:
        return None
    is_textured = evidence.patches is not None and not evidence.patches.is_flat
    if len(evidence.axes) == 2 and is_textured:
        return None  # In a single picture, nothing else tells noise from texture.
    model = maps.confirmed(evidence.sampler, evidence.level_map, evidence.smooth_axes)
    if model is None:
        return None
    blurred = set(evidence.smooth_axes)
    if len(evidence.axes) > 2:  # Its own levels are each measured on many fibres.
        blurred.discard(evidence.uneven_axis.axis)
    model = maps.smoothed(model, sorted(blurred))
    return maps.lowered(evidence.sampler, model, evidence.smooth_axes)


def axes_agree(evidence: Evidence) -> NoiseModel | None:
    if not evidence.axes_agree:
        return None
    return NoiseModel(evidence.floor)


def correlated_residual(evidence: Evidence) -> NoiseModel | None:
    """The noise is white along one axis, and its residual is correlated along others."""
    if evidence.white is None or evidence.correlation_factor is None:
        return None
    return _correlated(evidence.white.level * evidence.correlation_factor)


def flat_floor(evidence: Evidence) -> NoiseModel | None:
    if evidence.has_lost_rank or not evidence.has_flat_floor:
        return None
    return NoiseModel(evidence.floor)


def flat_passband(evidence: Evidence) -> NoiseModel | None:
    """A filter has cut the noise off on every axis, and left it flat below the cut."""
    if not evidence.samples or not evidence.spectrum_decays_slowly:
        return None
    passband = patches.passband_std(evidence.sampler, evidence.smooth_axes)
    # In a single picture, fine texture can fall as steeply as a mild filter does.
    cliff = _CLIFF if len(evidence.axes) > 2 else LEAK
    if passband is None or evidence.floor >= cliff * passband:
        return None
    if _is_one_picture(evidence) and passband > _MOST_OF_THE_SPREAD * evidence.box.std():
        return None
    # Fine texture is flat in a band too, so some signal must stand out above it.
    for sample in evidence.samples:
        if sample.values[0] > passband * noise_edge(*sample.matrix.shape):
            return replace(_correlated(passband), is_peak=True)
    return NoiseModel(evidence.floor, doubt=NO_FLOOR)


def exactly_of_low_rank(evidence: Evidence) -> NoiseModel | None:
    """There is no noise, unless the rank was lost to resampling. A constant has no sample."""
    if not evidence.has_lost_rank:
        return None
    is_smooth = 0 < len(evidence.samples) == len(evidence.smooth_axes)
    if evidence.spectrum_decays_slowly and is_smooth:
        return NoiseModel(0.0, doubt=NO_FLOOR)
    return NoiseModel(0.0)


def lowest_estimate(evidence: Evidence) -> NoiseModel:
    if evidence.spectrum_decays_slowly:
        return NoiseModel(evidence.floor, doubt=NO_FLOOR)
    return NoiseModel(evidence.floor)


MODEL_RULES: tuple[Rule, ...] = (
    poisson_counts,
    falling_spectrum,
    grows_with_the_signal,
    colour_channels,
    uneven_and_correlated,
    uneven_in_a_pure_residual,
    slices_jump,
    uneven_in_quiet_patches,
)
LEVEL_RULES: tuple[Rule, ...] = (
    axes_agree,
    correlated_residual,
    flat_floor,
    flat_passband,
    exactly_of_low_rank,
    lowest_estimate,
)


def with_spectrum(found: spectrum.Measured) -> NoiseModel:
    rotation = None
    if found.spectrum.channel_axis is not None:
        rotation = ChannelRotation(found.spectrum.channel_axis, found.directions, found.units)
    summary = f"correlated along the axes {list(found.spectrum.axes)}"
    return NoiseModel(
        found.level, (), rotation, spectrum=found.spectrum, summary=summary, is_correlated=True
    )


def with_growth(growth: Growth) -> NoiseModel:
    summary = f"growing with the signal at a gain of {growth.gain:.3g}"
    return NoiseModel(growth.usual_std, curve=growth.curve, summary=summary)


def _correlated(level: float) -> NoiseModel:
    return NoiseModel(level, summary="correlated", is_correlated=True)
