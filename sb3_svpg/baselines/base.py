"""What the baselines share."""

from typing import Any, Self

from sb3_svpg.common.saving import SafelySaved

_ARGUMENTS_BEFORE_THE_NAME = 3


class Baseline(SafelySaved):
    """It goes before one of SB3's algorithms, and logs to TensorBoard under its own class's name."""

    def learn(self, *args: Any, **kwargs: Any) -> Self:
        if len(args) <= _ARGUMENTS_BEFORE_THE_NAME:
            kwargs.setdefault("tb_log_name", type(self).__name__)
        return super().learn(*args, **kwargs)  # type: ignore[safe-super]
