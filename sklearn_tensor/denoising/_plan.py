"""Choosing how to denoise, from what was measured. Nothing here sees a value."""

import math
from dataclasses import dataclass, replace
from enum import Enum

from sklearn_tensor._algorithms.denoising import blockwise, tiles
from sklearn_tensor._algorithms.denoising.mixing import Mixture
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._typing import Shape
from sklearn_tensor.denoising._settings import Settings

# Up to so many entries, effort="auto" is "high".
_MOST_FOR_HIGH = 8_000_000
# Blocks whose share would be below this add too little to be worth their time on a large tensor.
_LEAST_BLOCK_SHARE = 0.4
# In smaller regions there are few similar patches, and larger ones only take more memory.
_LEAST_REGION = 1 << 17
_MOST_REGION = 1 << 22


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
    #: The mean of a few regions' mixtures, if the tensor is large.
    mixture: Mixture | None = None
    #: Long axes of plainly low rank, such as bands. Groups need them whole to see that.
    band_axes: tuple[int, ...] = ()


@dataclass(frozen=True)
class Room:
    """In entries: what one read should take, and what may be held in memory."""

    read: int
    resident: float


@dataclass(frozen=True)
class Plan:
    route: Route
    #: Why it takes this route and effort.
    reason: str
    #: With the noise that whitens the data; and the level of the noise after that.
    found: Findings
    std: float
    effort: str
    #: Whether the blocks get the fast fit, in place of an estimator.
    uses_fast_fit: bool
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
    if found.is_clean and settings.uses_default_estimator:
        route = Route.COPY
    elif found.block == shape and math.prod(shape) > room.resident:
        route = Route.STREAMED
        reason = "one block is too large for working_memory"
    elif effort == "low":
        route = Route.BLOCKS
    elif found.mixture is not None and found.mixture.blocks < _LEAST_BLOCK_SHARE:
        route = Route.GROUPS
        reason += ", and blocks would add little"
    else:
        route = Route.MIXED

    noise = found.noise
    std = 1.0
    if found.is_clean:  # Dividing by next to nothing would overflow.
        noise = NoiseModel(1.0)
        std = found.noise.level
    region_entries = room.read
    if route is Route.MIXED:
        region_entries = min(max(room.read, _LEAST_REGION), _MOST_REGION)
    tile_entries = min(max(room.read, _LEAST_REGION), tiles.MOST_ENTRIES)
    if route is Route.STREAMED:  # Its windows do not overlap, so a filter would leave seams.
        noise = replace(noise, spectrum=None)
    is_guessed = settings.stated_noise is None and settings.noise != "rician"
    has_small_blocks = blockwise.is_small(found.block) and found.block != shape
    uses_fast_fit = settings.uses_default_estimator and has_small_blocks
    return Plan(
        route=route,
        reason=reason,
        found=replace(found, noise=noise),
        std=std,
        effort=effort,
        uses_fast_fit=uses_fast_fit,
        region_entries=region_entries,
        tile_entries=tile_entries,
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
