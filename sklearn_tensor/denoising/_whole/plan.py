"""Choosing how to denoise, from what was measured. Nothing here sees a value."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum

from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._typing import Shape
from sklearn_tensor.denoising._whole import tiles
from sklearn_tensor.denoising._whole.job import Room, Settings
from sklearn_tensor.denoising._whole.mixing import Mixture

# Up to so many entries, effort="auto" is "high".
_MOST_FOR_HIGH = 8_000_000
# Blocks whose share would be below this add too little to be worth their time on a large tensor.
_LEAST_BLOCK_SHARE = 0.4
_LARGE = 3_000_000


class Route(Enum):
    COPY = "a copy"
    STREAMED = "one decomposition, streamed"
    BLOCKS = "blocks"
    MIXED = "blocks and groups"
    GROUPS = "groups"


@dataclass(frozen=True)
class Findings:
    """All that depends on the values."""

    noise: NoiseModel
    #: Whether the noise is no more than rounding.
    is_clean: bool
    #: The shape of the blocks, and the order in which to fit their axes.
    block: Shape
    order: tuple[int, ...] = ()
    #: What the blocks are fitted around, in units of the noise.
    offset: float = 0.0
    #: Whether the rows are overlapping windows of one series.
    is_series: bool = False
    #: How much the blocks and the groups count in a few regions.
    mixture: Mixture = field(default_factory=Mixture)
    #: Long axes of plainly low rank, such as bands. Groups need them whole to see that.
    band_axes: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plan:
    route: Route
    #: Why it takes this route and effort.
    reason: str
    found: Findings
    #: What whitens the data.
    noise: NoiseModel
    mixture: Mixture
    effort: str
    region_entries: int
    tile_entries: int
    #: Which checks are made. What the user has stated is not held against the data.
    puts_back: bool
    limits: bool

    def __str__(self) -> str:
        if self.route is Route.COPY:
            return f"Plan: {self.route.value}, since {self.reason}."
        return (
            f"Plan: {self.route.value}, with a block shape of {self.found.block} and "
            f"effort={self.effort!r}, since {self.reason}."
        )


def plan(shape: Shape, found: Findings, settings: Settings, room: Room) -> Plan:
    effort, reason = choose_effort(shape, found, settings)
    noise = found.noise
    if found.is_clean:  # Dividing by next to nothing would overflow.
        noise = NoiseModel(1.0)
    mixture = found.mixture
    if found.is_clean and settings.uses_default_estimator:
        route = Route.COPY
    elif room.is_exceeded_by(found.block, shape):
        route = Route.STREAMED
        reason = "one block is too large for working_memory"
        noise = replace(noise, spectrum=None)  # Its windows do not overlap, and would leave seams.
    elif effort == "low":
        route = Route.BLOCKS
    elif mixture.blocks < _LEAST_BLOCK_SHARE and math.prod(shape) > _LARGE:
        route = Route.GROUPS
        reason += ", and blocks would add little"
        mixture = Mixture(0.0, 1 - mixture.data, mixture.data, mixture.channel_axes)
    else:
        route = Route.MIXED
    is_guessed = settings.stated_noise is None and settings.noise != "rician"
    return Plan(
        route=route,
        reason=reason,
        found=found,
        noise=noise,
        mixture=mixture,
        effort=effort,
        region_entries=room.mixed if route is Route.MIXED else room.read,
        tile_entries=min(room.mixed, tiles.MOST_ENTRIES),
        puts_back=settings.uses_default_estimator and settings.block is None,
        limits=settings.uses_default_estimator and is_guessed and not found.is_series,
    )


def choose_effort(shape: Shape, found: Findings, settings: Settings) -> tuple[str, str]:
    """The effort, and the reason for it. The blocks in `found` play no part."""
    if found.is_clean:
        return "low", "there is no noise"
    if found.is_series:
        return "low", "the windows of a series share their noise"
    if settings.effort != "auto":
        return settings.effort, "that effort was asked for"
    if not settings.uses_default_estimator or settings.block is not None:
        return "low", "an estimator or a block shape was given"
    size = math.prod(shape)
    effort = "high" if size <= _MOST_FOR_HIGH else "medium"
    return effort, f"X has {size:,} entries"
