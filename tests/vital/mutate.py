"""`make mutate`: Cosmic Ray on controller/vital, against the quick tests.

Cosmic Ray rewrites source files where they lie, so it is given a copy. Unlike mutmut 3 it also mutates what is outside
functions, such as the table and the constants.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
COPY = ROOT / "build/mutate"
MODULES = sorted(path.stem for path in (ROOT / "controller/vital").glob("[!_]*.py"))
"""Each has its quick tests in tests/vital/test_<module>.py."""


def tool(name, *args, **options):
    # A mutant of the same size, written in the same second, would otherwise be run from stale bytecode.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run([Path(sys.executable).with_name(name), *args], cwd=COPY, env=env, check=True, **options)


def configuration(module):
    """The module's own tests come first, since they kill most mutants soonest."""
    pytest = [sys.executable, "-m", "pytest", "-xq", "--tb=no", "--noconftest", "--assert=plain"]
    own, *others = (f"tests/vital/test_{name}.py" for name in sorted(MODULES, key=lambda name: name != module))
    command = shlex.join(["sh", "-c", f"{shlex.join([*pytest, own])} && {shlex.join([*pytest, *others])}"])
    return f"""[cosmic-ray]
module-path = "controller/vital/{module}.py"
test-command = {json.dumps(command)}
timeout = 60.0
excluded-modules = []
distributor.name = "local"
"""


def mutate(module):
    config, session = f"{module}.toml", f"{module}.sqlite"
    (COPY / config).write_text(configuration(module))
    tool("cosmic-ray", "baseline", config)
    tool("cosmic-ray", "init", config, session)
    tool("cosmic-ray", "exec", config, session)
    report = tool("cr-report", "--show-diff", "--surviving-only", session, capture_output=True, text=True).stdout
    (COPY / f"{module}.txt").write_text(report)
    print(module, *report.splitlines()[-3:], f"survivors: build/mutate/{module}.txt", sep="\n  ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help=f"any of {', '.join(MODULES)}; all by default")
    modules = parser.parse_args().modules or MODULES
    if unknown := sorted(set(modules) - set(MODULES)):
        parser.error(f"controller/vital has no module {unknown[0]}")
    for folder in ("controller", "hardware", "tests/vital"):
        shutil.rmtree(COPY / folder, ignore_errors=True)
        shutil.copytree(ROOT / folder, COPY / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", COPY)
    for module in modules:
        mutate(module)


if __name__ == "__main__":
    main()
