"""What keeps the kernel small enough, and tested enough, to be checked by hand."""

import ast
import json
import sys

from tests.parts import ROOT, run
from tests.vital.mutate import MODULES

SOURCES = sorted((ROOT / "controller/vital").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level + (node.module or "")


def test_kernel_has_at_most_1000_lines():
    assert 0 < sum(len(path.read_text().splitlines()) for path in SOURCES) <= 1000


def test_kernel_imports_only_the_standard_library_and_itself():
    names = {name for path in SOURCES for name in imports(path)}
    others = {name for name in names if name.split(".")[0] not in sys.stdlib_module_names}
    assert {tuple(name.split(".")[:2]) for name in others} == {("controller", "vital")}


def test_quick_tests_take_every_branch_of_the_kernel(tmp_path):
    tests = [f"tests/vital/test_{name}.py" for name in MODULES]
    env = {"COVERAGE_FILE": f"{tmp_path}/data", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    coverage, options = (sys.executable, "-m", "coverage"), {"cwd": ROOT, "env": env}
    pytest = ("-m", "pytest", "-q", "--noconftest", "-p", "no:cacheprovider", *tests)
    tested = run(*coverage, "run", "--branch", "--include=controller/vital/*", *pytest, timeout_s=600, **options)
    assert tested.returncode == 0, tested.stdout
    files = json.loads(run(*coverage, "json", "-o", "-", **options).stdout)["files"]
    missed = {name: f["missing_lines"] + f["missing_branches"] + f["excluded_lines"] for name, f in files.items()}
    assert missed == {str(path.relative_to(ROOT)): [] for path in SOURCES}
