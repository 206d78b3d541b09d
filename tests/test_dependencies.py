import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT, PACKAGES = Path(__file__).parents[1], {"alignment", "bayeswarp"}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def plain(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def test_every_imported_package_is_declared_and_every_required_one_is_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = set(map(plain, project["dependencies"]))
    optional = {plain(x) for extra in project["optional-dependencies"].values() for x in extra}
    owners, undeclared = packages_distributions(), set()
    unused = required - {"h5netcdf"}  # which xarray imports, as its engine
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for nodes, declared in ((tree.body, required), (ast.walk(tree), required | optional)):
            for module in set(imported(nodes)) - PACKAGES - sys.stdlib_module_names:
                unused -= (owner := set(map(plain, owners.get(module, [module]))))
                if declared.isdisjoint(owner):
                    undeclared.add(f"{module} in {path.name}")
    assert not undeclared
    assert not unused
