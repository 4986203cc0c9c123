"""Built packages, installed and run from another folder."""

import os
import re
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from designs import REFERENCE, ROOT

MAIN_JOB = """
import evo
design = evo.Design(tx_antennas=4, powers=[0.1737, 0.2983, 0.528])
evo.plot(evo.assess(design), evo.simulate(design, 10, max_frames=16), path="fer.png")
print(evo.__file__, evo.optimize(design).ebn0_db, sep="\\n")
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The wheel is built from the sdist, so it shows what either lacks."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return {"wheel": next(folder.glob("*.whl")), "sdist": next(folder.glob("*.tar.gz")), "git": f"git+{ROOT.as_uri()}"}


def check_main_job(python, install, folder, **environment):
    """With a home that cannot be written, even by root."""
    environment |= {"HOME": os.devnull, "PATH": os.environ["PATH"]}
    source, ebn0_db = run(python, "-c", MAIN_JOB, cwd=folder, env=environment).splitlines()
    assert source.startswith(str(install))
    assert float(ebn0_db) == pytest.approx(REFERENCE["4x1-r2"]["fer"], abs=0.15)
    assert (folder / "fer.png").stat().st_size > 10_000


@pytest.fixture
def install(built, tmp_path):
    with zipfile.ZipFile(built["wheel"]) as wheel:
        wheel.extractall(tmp_path / "install")
    return tmp_path / "install"


def test_the_wheel_has_every_module_and_table(install):
    assert (install / "evo" / "py.typed").exists()
    modules = [{path.relative_to(root) for path in (root / "evo").rglob("*.py")} for root in (install, ROOT)]
    assert modules[0] >= modules[1]
    shipped = [
        sorted(os.listdir(folder)) for folder in (install / "evo" / "_tables" / "shipped", ROOT / "transfer_tables")
    ]
    assert shipped[0] == shipped[1]


@pytest.mark.slow
def test_the_wheel_runs_where_nothing_can_be_written(install, tmp_path):
    # A file in the place of each cache folder leaves numba nowhere to write, as a read-only install does.
    for package in install.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    check_main_job(sys.executable, install, tmp_path, PYTHONPATH=str(install))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_a_clean_environment_runs_the_main_job(built, kind, tmp_path):
    run(sys.executable, "-m", "venv", install := tmp_path / "environment")
    scripts = install / os.path.basename(sysconfig.get_path("scripts"))
    run(scripts / "pip", "install", built[kind])
    check_main_job(scripts / "python", install, tmp_path)
    assert run(scripts / "evo", "assess", "--tx", "4", cwd=tmp_path).startswith("FER 1e-2 at 7.")
    if kind != "sdist":
        check_the_readme(scripts, tmp_path)


def check_the_readme(scripts, folder):
    readme = (ROOT / "README.md").read_text("utf-8")
    commands = re.findall(r"^(?:\$ )?evo (\w+ (?:--|\w+\.toml).*)", readme, re.MULTILINE)
    assert len(commands) == 3
    for line in commands:
        run(scripts / "evo", *line.split(), cwd=folder)
    for block in re.findall(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL):
        run(scripts / "python", "-c", block, cwd=folder)
    assert all((folder / name).stat().st_size > 10_000 for name in ("best.png", "uplink.png"))
