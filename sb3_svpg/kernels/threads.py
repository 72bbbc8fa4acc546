"""Spreading a kernel's work over threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

Result = TypeVar("Result")


def over_shards(work: Callable[[slice], Result], n_samples: int, n_shards: int, n_threads: int) -> list[Result]:
    """Run ``work`` on contiguous shards of a batch.

    The threads live for one call. Numba's own pools outlive it, and a forked child can then hang or abort.
    """
    n_shards = max(1, min(n_shards, n_samples))
    shards = [slice(*ends) for ends in pairwise(n_samples * shard // n_shards for shard in range(n_shards + 1))]
    if n_threads == 1 or n_shards == 1:
        return [work(shard) for shard in shards]
    waiting, results = iter(list(enumerate(shards))), {}

    def take_shards() -> None:
        try:
            for place, shard in waiting:
                results[place] = work(shard)
        finally:
            # After an error or Ctrl-C, leave nothing for the other threads to start.
            list(waiting)

    # The caller works too: a thread that only collected results would take a core at the end of each shard.
    n_helpers = min(n_threads, n_shards) - 1
    with ThreadPoolExecutor(n_helpers) as pool:
        helpers = [pool.submit(take_shards) for _ in range(n_helpers)]
        take_shards()
    for helper in helpers:
        helper.result()
    return [results[place] for place in range(n_shards)]
