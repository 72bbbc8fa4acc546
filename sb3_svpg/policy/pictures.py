"""Finding the pictures in an observation space, and convolutions that suit their size."""

import math

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space, is_image_space_channels_first

_SHORTEST_SIDE = 3


def _pixels(space: spaces.Space) -> np.ndarray | None:
    """Each (row, column, channel)'s place in the flattened array; None if the space holds no picture."""
    shape = space.shape or ()
    if not (isinstance(space, spaces.Box | spaces.MultiBinary) and 2 <= len(shape) <= 4):
        return None
    places = np.arange(math.prod(shape)).reshape(shape if len(shape) > 2 else (1, *shape))
    first, middle, last = places.shape[-3:]
    if is_image_space(space):
        channels_first = is_image_space_channels_first(space)  # type: ignore[arg-type]
    else:
        # Two sides of one length are the picture's; failing that, the channels are the fewer.
        channels_first = first != middle and (middle == last or first <= last) if len(shape) > 2 else True
    places = np.moveaxis(places, -3, -1) if channels_first else places
    # Stacked frames are further channels.
    places = np.moveaxis(places, 0, 2).reshape(*places.shape[1:3], -1) if places.ndim == 4 else places
    return places if min(places.shape[:2]) >= _SHORTEST_SIDE else None


def find_pictures(space: spaces.Space) -> tuple[list[str], np.ndarray]:
    """The keys of a Dict's pictures, and their pixels as one stack of channels when they are encoded first."""
    parts = dict(space.spaces) if isinstance(space, spaces.Dict) else {"": space}
    found = {key: pixels for key, part in parts.items() if (pixels := _pixels(part)) is not None}
    if not found:
        raise ValueError(
            f"CnnRWTAPolicy found no picture in {space}. It needs an array of 2 to 4 dimensions, at least "
            f"{_SHORTEST_SIDE} x {_SHORTEST_SIDE}: reshape the observation, or use 'RWTAPolicy'"
        )
    if len({pixels.shape[:2] for pixels in found.values()}) > 1:
        sizes = {key: pixels.shape[:2] for key, pixels in found.items()}
        raise ValueError(f"CnnRWTAPolicy needs pictures of one height and width; got {sizes}. Resize or flatten some")
    starts = np.cumsum([0, *(pixels.size for pixels in found.values())])
    return list(found), np.concatenate(
        [pixels + start for pixels, start in zip(found.values(), starts, strict=False)], 2
    )


def choose_convolutions(height: int, width: int) -> list[list[int]]:
    """(channels, window, stride) of each layer. The larger the picture, the longer the first stride."""
    side = max(height, width)
    if side <= 16:
        return [[16, 3, 1]]
    if side <= 40:
        return [[32, 5, 2], [64, 3, 2]]
    stride = math.ceil(side / 21)
    return [[32, 2 * stride, stride], [64, 4, 2], [64, 3, 2]]
