"""The control for our rule: FeedbackSVPG's inputs, actions and defaults, around ReLU layers that learn by backprop."""

from typing import Any

from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.plain.reference import TorchBackend
from sb3_svpg.policy import CnnRWTAPolicy, RWTAPolicy

_NEEDED = {"settling": "upward", "coding": "rate", "rate_noise": 0}


class ReLUNetwork(RWTANetwork):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.layout.circuits = self.layout.circuits._replace(n_rectified=self.layout.n_circuits)

    @RWTANetwork.dynamics.setter  # type: ignore[attr-defined]
    def dynamics(self, dynamics: Dynamics) -> None:
        needed = [(name, getattr(dynamics, name), value) for name, value in _NEEDED.items()]
        needed += [("hidden_centring", self.hidden_centring, True)]
        needed += [("neurons", "threshold" if self.layout.has_threshold_neurons else "softmax", "softmax")]
        for name, given, value in needed:
            if given != value:
                raise ValueError(f"The ReLU control needs {name}={value!r}; got {given!r}")
        RWTANetwork.dynamics.fset(self, dynamics)  # type: ignore[attr-defined]

    def check_credit(self, hidden_credit: str) -> None:
        if hidden_credit != "feedback":
            raise ValueError(f"The ReLU control needs hidden_credit='feedback'; got {hidden_credit!r}")

    def reference(self) -> TorchBackend:
        raise ValueError(
            "The ReLU control only learns and predicts, in float32 on the CPU; it has no circuits to export"
        )


class ReLUControl(RWTAPolicy):
    """Give it to ``FeedbackSVPG`` in place of ``"RWTAPolicy"``. Actor and critic keep their widths."""

    network_class = ReLUNetwork


class CnnReLUControl(CnnRWTAPolicy):
    """Likewise in place of ``"CnnRWTAPolicy"``."""

    network_class = ReLUNetwork
