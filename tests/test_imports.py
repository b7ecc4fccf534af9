"""Each package imports only from those before it, and only through their doors."""

import ast
from pathlib import Path

import pytest

import peerlogit

ROOT = Path(peerlogit.__file__).parent
ORDER = "exceptions utils network model identity hypergraph engine sampling datasets"
ORDER += " fitting estimator inference diagnostics formula io _compat"
PACKAGES = ORDER.split()


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def test_no_test_leans_on_a_benchmark():
    for path in Path(__file__).parent.rglob("*.py"):
        assert not [name for name in imports_of(path) if name.startswith("benchmarks")]


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")]
    names = [n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1} == set()


def test_every_package_has_its_place_in_the_order():
    found = {path.relative_to(ROOT).parts[0] for path in ROOT.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == {*PACKAGES, "__init__"}


@pytest.mark.parametrize("package", PACKAGES[:-1])  # a migration may use anything
def test_a_package_uses_only_the_doors_of_those_before_it(package):
    earlier = PACKAGES[: PACKAGES.index(package)]
    for path in [*ROOT.glob(f"{package}.py"), *(ROOT / package).rglob("*.py")]:
        for name in imports_of(path):
            library, other, *rest = *name.split("."), ""
            if library == "peerlogit" and other != package:
                assert other in earlier, f"{path.name} imports {name}"
                assert not any(each.startswith("_") for each in rest), name
