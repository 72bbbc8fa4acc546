"""A whole bottom-up pass through dense projections in one call: on a small network, calls cost more than the work."""

import numpy as np

from sb3_svpg.kernels.arithmetic.tiles import TILE_ROWS, add_all_to_four
from sb3_svpg.kernels.compiling.jit import bare_steady_kernel
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats
from sb3_svpg.kernels.neurons.circuits import Circuits, compete

# A projection and the addresses of its arrays; or the circuits ``first`` to ``stop``, once their input is complete.
STAGE = np.dtype(
    [
        (name, np.intp)
        for name in (
            "weights",
            "gain",
            "centre",
            "from_inputs",
            "source",
            "n_sources",
            "target",
            "n_targets",
            "first",
            "stop",
        )
    ]
)
_BAND = 32


def pass_up(rates: np.ndarray, inputs: np.ndarray, bias: np.ndarray, stages: np.ndarray, circuits: Circuits) -> None:
    """The kernel of :func:`sb3_svpg.network.layered.pass_up`. It fills ``rates``."""
    _pass_up(rates, inputs, bias, stages, circuits, np.empty((_BAND, max(inputs.shape[1], len(bias))), np.float32))


@bare_steady_kernel
def _pass_up(
    rates: np.ndarray, inputs: np.ndarray, bias: np.ndarray, stages: np.ndarray, circuits: Circuits, sent: np.ndarray
) -> None:
    widest, first = sent.shape[1], 0
    while first < len(rates):
        # The last few samples go one at a time.
        whole = len(rates) - first >= TILE_ROWS
        count = min(_BAND, len(rates) - first) // TILE_ROWS * TILE_ROWS if whole else 1
        band = address(rates) + first * rates.strides[0]
        for sample in range(count):
            own = floats(band + sample * rates.strides[0])
            for neuron in range(len(bias)):
                own[neuron] = bias[neuron]
        for entry in range(len(stages)):
            stage = stages[entry]
            source, stride = (
                (address(inputs), inputs.strides[0]) if stage.from_inputs else (address(rates), rates.strides[0])
            )
            gain, centre = floats(stage.gain), floats(stage.centre)
            for sample in range(count):
                out = floats(address(sent) + sample * sent.strides[0])
                own = floats(source + (first + sample) * stride + stage.source * FLOAT_BYTES)
                for neuron in range(stage.n_sources):
                    out[neuron] = gain[neuron] * (own[neuron] - centre[neuron])
            for sample in range(0, count, TILE_ROWS):
                add_all_to_four(
                    (band + sample * rates.strides[0] + stage.target * FLOAT_BYTES, whole * len(bias)),
                    (address(sent) + sample * sent.strides[0], whole * widest, 1),
                    (stage.weights, stage.n_targets),
                    stage.n_sources,
                    stage.n_targets,
                )
            for sample in range(count):
                row = band + sample * rates.strides[0]
                compete(row, row, np.intp(0), np.float32(1), circuits, stage.first, stage.stop)
        first += count
