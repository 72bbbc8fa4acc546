"""Imports run one way. Those inside functions and those for type checking count too."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# From the bottom up. A part may import itself, and those on earlier lines.
LAYERS = [
    ["svpg_envs"],
    ["common"],
    ["kernels"],
    ["network"],
    ["policy", "recording"],
    ["algorithms"],
    ["baselines"],
    ["sb3_svpg"],
    ["evaluation", "export"],
    ["zoo"],
    ["studies"],
    ["cli"],
]
HEIGHTS = {part: height for height, parts in enumerate(LAYERS) for part in parts}


@pytest.fixture(scope="module")
def imports():
    """For each of our modules, all that it imports."""
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for package in (ROOT / "sb3_svpg", ROOT / "envs" / "svpg_envs")
        for path in package.rglob("*.py")
    }
    found = {name: set() for name in files}
    for name, path in files.items():
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                members = (f"{source}.{alias.name}" for alias in node.names)
                found[name] |= {member if member in files else source for member in members}
    return found


def part_of(module):
    package, *inside = module.split(".")
    return inside[0] if inside and package == "sb3_svpg" else package


def test_no_modules_import_each_other(imports):
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("sb3_svpg.kernels.compiling.jit") < order.index("sb3_svpg.network.network")


def test_no_part_imports_one_above_it(imports):
    upward = [
        (module, used)
        for module, all_used in imports.items()
        for used in all_used & imports.keys()
        if part_of(used) != part_of(module) and HEIGHTS[part_of(used)] >= HEIGHTS[part_of(module)]
    ]
    assert not upward


def test_the_network_and_its_kernels_know_nothing_of_sb3(imports):
    used = {part_of(one) for module, own in imports.items() if part_of(module) in ("network", "kernels") for one in own}
    assert "torch" in used and not used & {"stable_baselines3", "sb3_contrib", "gymnasium"}
