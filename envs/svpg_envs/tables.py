"""The small tables that come with scikit-learn, as one-step tasks."""

import numpy as np

from svpg_envs.arrays import ArrayBandit

TABLES = ("breast_cancer", "digits", "iris", "wine")
# Of every five rows of a class, in a fixed random order, those that each split takes.
_FIFTHS = {"train": (0, 1, 2), "validation": (3,), "test": (4,)}


def make_table(table: str = "digits", split: str = "train", render_mode: str | None = None) -> ArrayBandit:
    for name, value, allowed in (("table", table, TABLES), ("split", split, tuple(_FIFTHS))):
        if value not in allowed:
            raise ValueError(f"{name} must be one of {allowed}; got {value!r}")
    try:
        from sklearn import datasets
    except ImportError as error:
        raise ImportError("TableBandit-v0 needs scikit-learn: pip install scikit-learn") from error
    examples, labels = getattr(datasets, f"load_{table}")(return_X_y=True)
    order = np.lexsort([np.random.default_rng(0).random(len(labels)), labels])
    rows = order[np.isin(np.arange(len(order)) % 5, _FIFTHS[split])]
    return ArrayBandit(examples[rows], labels[rows], np.unique(labels), render_mode)
