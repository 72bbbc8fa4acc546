"""The start of a process of our own. This module imports nothing heavy."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from importlib import import_module
from types import ModuleType


def import_for_life(name: str) -> ModuleType:
    """Collecting garbage among torch's objects takes a fifth of the import's time, and finds none, then or later."""
    if "torch" in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def start_worker(module: str) -> None:
    """It ends with its parent, and runs functions of this module."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    # Ctrl-C is for the parent, which then ends the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    import_for_life(module)
