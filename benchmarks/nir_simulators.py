"""A NIR file as a model that `score` can play, run by snnTorch's or Norse's own importer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import nir
import numpy as np
import torch as th


def in_snntorch(path: Path) -> Callable[[th.Tensor], th.Tensor]:
    from snntorch.import_nir import import_from_nir

    module = import_from_nir(nir.read(path))

    def run(spikes: th.Tensor) -> th.Tensor:
        for neurons in module.modules():
            if hasattr(neurons, "reset_mem"):
                neurons.reset_mem()
        return _step_by_step(module, spikes)

    return run


def in_norse(path: Path) -> Callable[[th.Tensor], th.Tensor]:
    from norse.torch import from_nir

    graph = nir.read(path)
    module = from_nir(graph, dt=float(graph.metadata["dt"]))
    return lambda spikes: _step_by_step(module, spikes)


@th.no_grad()
def _step_by_step(module: Any, spikes: th.Tensor) -> th.Tensor:
    outputs, state = [], ()
    for row in spikes:
        output, *state = module(row, *state)
        outputs.append(output)
    return th.stack(outputs)


SIMULATORS = {"snnTorch": in_snntorch, "Norse": in_norse}


class Simulated:
    def __init__(self, host: Any, simulator: str, path: Path) -> None:
        self.host, self.run = host, SIMULATORS[simulator](path)

    def outputs(self, observation: Any) -> np.ndarray:
        return self.run(th.from_numpy(self.host.encode(observation))).numpy()

    def predict(self, observation: Any, state: Any = None, starts: Any = None, deterministic: bool = True) -> Any:
        return self.host.decode(self.outputs(observation)), state
