"""The actor that our own algorithms start from."""

from typing import Any

_NETWORK = {
    "n_circuits": "auto",
    "circuit_size": 4,
    "connections": ("state_hidden", "hidden_action"),
    "init_scale": 1.0,
    "observation_scaling": "auto",
    "input_centring": "mean",
    "input_gain": "auto",
    "hidden_centring": True,
    "action_bins": "auto",
    "action_sharing": "auto",
    "action_readout": "auto",
    "gentle_start": True,
    "settling": "upward",
    "spike_timing": "even",
}
_THRESHOLD_STEPS = 64
_CASCADE = {"window": "rectangle", "window_length": None}


def layered_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """The options of our layered actor, as far as they go with those that the user has given."""
    defaults = dict(_NETWORK)
    if given.get("n_circuits") in (0, [], ()):
        defaults["connections"] = ("state_action",)
    if given.get("neurons") == "threshold":
        defaults["spike_steps"] = _THRESHOLD_STEPS
    if "hidden_hidden" in given.get("connections", ()):
        defaults["settling"] = "sequential"
    return defaults | (_CASCADE if given.get("settling", defaults["settling"]) == "upward" else {})
