"""The RWTA policy for pictures."""

from collections.abc import Sequence
from typing import Any, ClassVar

from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule

from sb3_svpg.network.geometry import Picture
from sb3_svpg.policy.pictures import choose_convolutions, find_pictures, guess_size
from sb3_svpg.policy.rwta_policy import RWTAPolicy


class CnnRWTAPolicy(RWTAPolicy):
    """Convolutional layers, with circuits across channels, under the dense ones of ``n_circuits``. It is ours.

    It decides bottom up. The other parts of a Dict observation join the first dense layer. A local critic has
    convolutions of the same shape.

    :param convolutions: (channels, window, stride) of each layer, or ``"auto"`` to choose them by the picture's size.
    :param picture_size: (height, width), which says which axes and which parts of a Dict are the picture's. An
        algorithm passes ``"auto"``, which guesses them. None reads each array by itself, as files before format 4 do.
    :param options: those of :class:`RWTAPolicy`.
    """

    default_options: ClassVar[dict[str, Any]] = {
        "n_circuits": 64,
        "circuit_size": 4,
        "connections": ("state_hidden", "hidden_action"),
        "init_scale": 1.0,
        "hidden_centring": True,
        "settling": "upward",
        "picture_size": "auto",
    }

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        convolutions: Sequence[Sequence[int]] | str = "auto",
        picture_size: Sequence[int] | str | None = None,
        **options: Any,
    ) -> None:
        options = self.default_options | options | {"convolutions": convolutions, "picture_size": picture_size}
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _find_pictures(self) -> tuple[Sequence[str], Picture | None]:
        if isinstance(size := self.options["picture_size"], str) and size == "auto":
            size = self.options["picture_size"] = guess_size(self.observation_space)
        keys, pixels = find_pictures(self.observation_space, size)
        if self.options["convolutions"] == "auto":
            self.options["convolutions"] = choose_convolutions(*pixels.shape[:2])
        return keys, Picture(pixels, self.options["convolutions"])
