"""Run the tests on the lowest declared versions, and on the newest Python and packages at hand.

python .ci/versions.py [lowest] [newest] [-- pytest's arguments]. Each has its own environment.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def pythons() -> list[Path]:
    """Those on the PATH and in pyenv that jaxcop supports, oldest first."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    least = int(PROJECT["requires-python"].split(".")[1])
    found = {sys.version_info.minor: Path(sys.executable)}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        name = re.fullmatch(r"python3\.(\d+)", path.name)
        if name and int(name[1]) >= least and _works(path):
            found.setdefault(int(name[1]), path)
    return [found[minor] for minor in sorted(found)]


def _works(python: Path) -> bool:
    return subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode == 0


def run_tests(kind: str, arguments: list[str]) -> bool:
    folder, extras = ROOT / f".venv-{kind}", PROJECT["optional-dependencies"]
    wanted = [*PROJECT["dependencies"], *extras["dask"], *extras["numpyro"]]
    if kind == "lowest":
        wanted = [requirement.replace(">=", "==") for requirement in wanted]
    python = folder / "bin" / "python"
    subprocess.run([pythons()[0 if kind == "lowest" else -1], "-m", "venv", folder], check=True)
    install = [python, "-m", "pip", "install", "--quiet", "--upgrade", "--no-compile"]
    subprocess.run([*install, "--editable", f"{ROOT}[test]", *wanted], check=True)
    versions = "sys.version.split()[0], jax.__version__, pandas.__version__"
    report = f"import sys, jax, pandas; print({versions})"
    print(f"{kind}: Python, JAX and pandas are", end=" ", flush=True)
    subprocess.run([python, "-c", report], check=True)
    return subprocess.run([python, "-m", "pytest", *arguments], cwd=ROOT).returncode == 0


if __name__ == "__main__":
    words = [*sys.argv[1:], "--"]
    kinds, rest = words[: words.index("--")], words[words.index("--") + 1 : -1]
    if failed := [kind for kind in kinds or ("lowest", "newest") if not run_tests(kind, rest)]:
        sys.exit(f"The tests fail on the {' and the '.join(failed)} versions.")
