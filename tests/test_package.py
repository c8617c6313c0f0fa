"""The package as a whole: its layers, its lazy imports and its wheel."""

import ast
import os
import platform
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import torchvqa
from tests.material import ROOT

PACKAGE, TESTS = ROOT / "torchvqa", ROOT / "tests"
LAYERS = [
    *("cli", "report", "evaluation", "camera", "ray", "scoring", "tables", "training", "metrics"),
    *("core", "heads", "backbones", "synth", "video", "kernels", "ops", "storage", "runtime"),
]
# Where files are opened, decoded, filtered or written.
FFMPEG_USERS = [
    *(f"video/reading/{name}.py" for name in ("containers", "pipes", "decoder")),
    *(f"video/reading/streams/{name}.py" for name in ("container_crop", "file_facts", "packets")),
    "video/reading/pictures/tiles.py",
    *(f"video/reading/{name}.py" for name in ("frames", "hardware", "side_data", "sound")),
    *("video/reading/filters.py", "video/reading/scaling.py", "video/libvmaf.py"),
    *(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.glob("video/writing/*.py")),
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    allowed = {
        *LAYERS[LAYERS.index(layer) :],
        "errors",
        "faults",
        "filenames",
        "files",
        "text",
        "_version",
    }
    for path in (PACKAGE / layer).rglob("*.py"):
        for top, *rest in imports_of(path):
            attaches = path.name == "__init__.py" and rest[:1] == ["compat"]
            assert top != "torchvqa" or rest[0] in allowed or attaches, path
            assert top != "numba" or path.parent == PACKAGE / "kernels/cpu/compiler", path
            assert top != "triton" or path.parent == PACKAGE / "kernels/cuda", path
            assert top != "av" or path.relative_to(PACKAGE).as_posix() in FFMPEG_USERS, path


def test_each_module_of_compat_is_attached_from_above_all_that_it_uses():
    attached = {
        rest[1]: layer
        for layer in LAYERS
        for top, *rest in imports_of(PACKAGE / layer / "__init__.py")
        if rest[:1] == ["compat"]
    }
    for path in set((PACKAGE / "compat").glob("*.py")) - {PACKAGE / "compat/__init__.py"}:
        used = {rest[0] for top, *rest in imports_of(path) if top == "torchvqa"}
        assert used <= set(LAYERS[LAYERS.index(attached[path.stem]) :]), path


def folders_of_code(top):
    return {path.parent.relative_to(top) for path in top.rglob("*.py")}


def test_every_folder_is_a_layer_or_in_one():
    assert {folder.parts[0] for folder in folders_of_code(PACKAGE) if folder.parts} == {
        *LAYERS,
        "compat",
    }


def test_no_folder_holds_more_than_20_modules():
    for top in (PACKAGE, TESTS):
        for folder in folders_of_code(top):
            assert len(list((top / folder).glob("*.py"))) <= 20, top / folder


def test_the_tests_mirror_the_package():
    not_mirrored = {Path("literal"), Path("released")}
    assert folders_of_code(TESTS) - not_mirrored == folders_of_code(PACKAGE)


def test_tables_are_read_without_torch():
    program = "import sys, torchvqa.tables.video_lists; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


@pytest.mark.parametrize("is_paired", [True, False])
def test_scoring_loads_nothing_that_it_does_not_use(pair, is_paired):
    words = ["score", pair[0], "--device=cpu", *["-r", pair[1], "-m", "psnr,vmaf"] * is_paired]
    command = [sys.executable, "-X", "importtime", "-m", "torchvqa", *words]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    if "compiling" in result.stderr:  # Numba is needed for a kernel's first use.
        result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "torch" in loaded
    heavy = {"numba", "sympy", "triton", "torch._dynamo", "torchvision", "matplotlib", "pandas"}
    heavy |= {f"scipy.{part}" for part in ("linalg", "optimize", "signal", "special", "stats")}
    heavy |= {f"torchvqa.{part}" for part in ("camera", "evaluation", "report")}
    assert not loaded & {*heavy, "fsspec", "pyarrow", "ray"}


def test_every_public_name_resolves():
    assert all(getattr(torchvqa, name) is not None for name in torchvqa.__all__)
    assert not hasattr(torchvqa, "nonsense")


def test_help_does_not_import_torch():
    command = [sys.executable, "-X", "importtime", "-m", "torchvqa", "score", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--reference" in result.stdout
    assert "torch" not in {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


@pytest.mark.slow
def test_the_wheel_scores_elsewhere_with_no_extra(tmp_path, pair):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "torchvqa/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    program = """
import sys
for extra in "matplotlib jinja2 torchmetrics torchvision torchaudio pyarrow ray aiohttp".split():
    sys.modules[extra] = None
import torchvqa.cli
print(torchvqa.__file__, [torchvqa.create(name).name for name in torchvqa.list_metrics()])
torchvqa.cli.app(["score", sys.argv[1]])
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-c", program, pair[0]]
    output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert output.startswith(str(tmp_path / "site"))
    assert output.splitlines()[-1].split()[:3] == [str(pair[0]), "12", "256x192"]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="about glibc's allocator")
def test_the_hosts_freed_memory_still_goes_back_to_the_system():
    program = """
import psutil, torch, torchvqa
metrics = [torchvqa.create(name) for name in torchvqa.list_metrics()]
before = psutil.Process().memory_info().rss
blocks = [(torch.ones(4_000_000), torch.ones(20_000)) for _ in range(30)]
blocks = [small for _, small in blocks]
print(psutil.Process().memory_info().rss - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) < 50e6  # Of 480 MB.


def test_only_one_module_reads_side_data():
    readers = {
        path.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and node.attr == "side_data"
    }
    assert readers == {"side_data.py"}
