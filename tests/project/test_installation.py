import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent


def test_wheel_holds_every_module_under_wdnopt_alone(tmp_path):
    for name in ("wdnopt", "models", "heuristics"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    held = {name for name in zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))).namelist() if ".dist-info" not in name}
    assert held == {name if name.startswith("wdnopt/") else f"wdnopt/{name}" for name in expected}


def test_python_started_in_a_clone_finds_models_and_heuristics():
    code = "import wdnopt.models as m, wdnopt.heuristics as h; print(*m.__path__, *h.__path__, sep='\\n')"
    # -S leaves out the editable install, whose mapping would find them anyway.
    done = subprocess.run([sys.executable, "-S", "-c", code], cwd=ROOT, check=True, capture_output=True, text=True)
    assert done.stdout.splitlines() == [str(ROOT / "models"), str(ROOT / "heuristics")]
