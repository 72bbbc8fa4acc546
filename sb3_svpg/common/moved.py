"""Modules that have moved still import under their released names."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    **{name: f"algorithms.{name}" for name in ("svpg", "collector", "experience", "logs")},
    **{name: f"policy.{name}" for name in ("actions", "observations", "critic")},
    **{name: f"common.{name}" for name in ("checks", "saving")},
    "config_files": "zoo.config_files",
    "rwta": "network",
}
STUDIES = {
    "actor": "models",
    **{name: f"running.{name}" for name in ("plan", "runner", "jobs", "executors", "results")},
    **{name: f"measuring.{name}" for name in ("sweeps", "probes", "operations", "removal", "lives")},
    "products": "measuring.torch_products",
    **{
        name: f"attacking.{name}"
        for name in ("attacker", "attacked_env", "corner_search", "gradient_attacks", "stand_in")
    },
    "goals": "attacking.objectives",
    "views": "attacking.observations",
    "twins": "attacking.model_outputs",
    "rwta_twin": "attacking.differentiable_rwta",
    **{name: f"reporting.{name}" for name in ("report", "figures", "tables", "statistics", "recovery")},
}


def _new_name(name: str) -> str | None:
    package, *path = name.split(".")
    if package != "sb3_svpg" or not path:
        return None
    if path[0] == "studies" and len(path) == 2 and path[1] in STUDIES:
        return f"{package}.studies.{STUDIES[path[1]]}"
    return ".".join([package, MOVED[path[0]], *path[1:]]) if path[0] in MOVED else None


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if _new_name(fullname) is None else ModuleSpec(fullname, self)

    def exec_module(self, module: ModuleType) -> None:
        # An import returns what is in sys.modules, so both names give the one module.
        sys.modules[module.__name__] = import_module(str(_new_name(module.__name__)))
