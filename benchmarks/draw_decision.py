"""Draw the spike raster and the rates of the manual: python benchmarks/draw_decision.py MNIST_MODEL.zip"""

import sys
from pathlib import Path

import gymnasium as gym

from sb3_svpg import SVPG
from sb3_svpg.recording import record_decision

if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "docs"
    model, env = SVPG.load(sys.argv[1], coding="spike"), gym.make("MNISTBandit-v0", split="validation")
    recordings = (record_decision(model, env.reset(options={"index": index})[0]) for index in range(30))
    # The least certain decision has the most to show.
    recording = min(recordings, key=lambda one: one.rates[:, -10:].mean(0).max())
    recording.plot_raster().savefig(folder / "raster.png", dpi=85)
    recording.plot_rates().savefig(folder / "rates.png", dpi=85)
