"""A plain Adam's step by a kernel, in the torch optimizer's own state. Its own step costs more in calls than a small
network's does in arithmetic.
"""

from typing import Any

import numpy as np
import torch as th

from sb3_svpg.kernels.arithmetic.learning import AdamStep, adam_step


class KernelAdam:
    def __init__(self) -> None:
        # For each block, where its tensors are, and flat arrays on that memory, which keep it from being reused.
        self.views: dict[str, tuple[list[int], list[np.ndarray]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"views": {}}

    def step(
        self, optimizer: Any, blocks: dict[str, th.Tensor], descent: dict[str, np.ndarray], scales: dict[str, float]
    ) -> None:
        group = optimizer.param_groups[0]
        beta1, beta2, rate, eps, decay = map(float, (*group["betas"], group["lr"], group["eps"], group["weight_decay"]))
        for name, change in descent.items():
            weights, mean, square, count = self._arrays(name, blocks[name], optimizer.state[blocks[name]])
            count[0] = n_steps = count.item() + 1
            own_rate = rate * scales[name]
            corrections = own_rate / (1 - beta1**n_steps), 1 / (1 - beta2**n_steps)
            step = AdamStep(*corrections, beta1, beta2, eps, 1 - own_rate * decay)
            adam_step(weights, np.ascontiguousarray(change, np.float32).reshape(weights.shape), mean, square, step)

    def places(self, optimizer: Any, name: str, block: th.Tensor) -> list[int]:
        """The addresses of a block's weights, its two moments and its step number."""
        self._arrays(name, block, optimizer.state[block])
        return self.views[name][0]

    def _arrays(self, name: str, block: th.Tensor, state: dict[str, th.Tensor]) -> list[np.ndarray]:
        if not state:
            state.update(step=th.zeros(()), exp_avg=th.zeros_like(block), exp_avg_sq=th.zeros_like(block))
        tensors = block, state["exp_avg"], state["exp_avg_sq"], state["step"]
        places = [tensor.data_ptr() for tensor in tensors]
        if name not in self.views or self.views[name][0] != places:
            if any(
                (moment.shape, moment.stride(), moment.dtype) != (block.shape, block.stride(), block.dtype)
                for moment in tensors[1:3]
            ):
                raise ValueError(f"The optimizer's state does not fit {name}, of shape {tuple(block.shape)}")
            self.views[name] = places, [tensor.numpy(force=True).reshape(-1) for tensor in tensors]
        return self.views[name][1]
