"""The cache of compiled kernels, tried on a copy of its module with a small kernel of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import vra_lib
from vra_lib.support import compiling

PART = "from vra_lib.support.compiling import inlined\n\n@inlined\ndef factor():\n    return {}\n"
KERNEL = """
from vra_lib.support.compiling import kernel
from vra_lib.part import factor

@kernel("a toy")
def KERNEL(x):
    return factor() * x

def warm_up():
    return KERNEL(7)
"""
USE = """
from vra_lib.support.progress import log_shown
from vra_lib.support.workers import compiling_ahead
with log_shown():
    from vra_lib import toy
    {}
    print(toy.warm_up(), len(toy.KERNEL.stats.cache_misses))
"""
COMPILING = "Compiling the kernels for a toy. Later runs reuse them.\n"
NOT_KEPT = "Compiled kernels cannot be kept under this version of numba, so each run compiles them again.\n"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "vra_lib"
    shutil.copytree(Path(vra_lib.__file__).with_name("support"), folder / "support", ignore=lambda *_: ["__pycache__"])
    for name, text in {"__init__.py": "", "part.py": PART.format(2), "toy.py": KERNEL}.items():
        (folder / name).write_text(text)
    return folder


def start(package, first=""):
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(package.with_name("home")))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | home
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", USE.format(first)], cwd=package.parent, env=environment, **pipes
    )


def use(package, first=""):
    """Return the kernel's result with how often it was compiled, and what the user was told."""
    return start(package, first).communicate()


def test_two_processes_compile_once_and_a_change_to_a_part_or_damage_renews_the_kernel(package):
    both = [start(package), start(package)]
    assert sorted(process.communicate() for process in both) == [("14 0\n", ""), ("14 1\n", COMPILING)]
    (package / "part.py").write_text(PART.format(3))
    assert use(package) == ("21 1\n", COMPILING)
    next(package.glob("__pycache__/*.nbi")).write_bytes(b"damaged")
    assert [use(package), use(package)] == [("21 1\n", COMPILING), ("21 0\n", "")]


def test_a_stored_kernel_with_one_wrong_byte_is_compiled_again(package):
    use(package)
    stored = next(package.glob("__pycache__/*.nbc"))
    content = bytearray(stored.read_bytes())
    content[content.index(b"KERNEL")] ^= 1  # it still unpickles
    stored.write_bytes(content)
    assert [use(package), use(package)] == [("14 1\n", COMPILING), ("14 0\n", "")]


@pytest.mark.skipif(os.name != "posix", reason="Windows does not take the user's cache folder from the environment")
def test_an_install_that_cannot_be_written_to_uses_the_home_folder_and_without_that_still_works(package):
    # A file in a folder's place stops the superuser too, which permissions do not.
    (package / "__pycache__").touch()
    package.with_name("home").touch()
    result, told = use(package)
    assert result == "14 1\n" and "NUMBA_CACHE_DIR" in told and "Traceback" not in told
    package.with_name("home").unlink()
    assert [use(package), use(package)] == [("14 1\n", COMPILING), ("14 0\n", "")]


def test_a_kernel_is_compiled_ahead_in_another_process(package):
    wait = """with compiling_ahead(toy):
        import glob, time
        any(time.sleep(0.1) or glob.glob("vra_lib/__pycache__/*.nbc") for _ in range(1200))"""
    assert use(package, wait) == ("14 0\n", COMPILING)


BEFORE_IMPORTS = "import builtins, numba\nfrom numba.core import caching, cpu\n"
#: Each changes numba as a later version might, and leaves its public parts working.
MOVED_NAMES = {
    "modules": """
real_import = builtins.__import__
def hiding_import(name, scope=None, *rest, **options):
    if name.startswith("numba.core") and (scope or {}).get("__name__", "").startswith("vra_lib"):
        raise ModuleNotFoundError(name)
    return real_import(name, scope, *rest, **options)
builtins.__import__ = hiding_import
""",
    "a method that we call": "del caching.Cache._load_overload",
    "a method that we replace": "del caching.IndexDataCacheFile._load_data",
    "an attribute that we replace": """
real_init = caching.Cache.__init__
def renaming_init(self, function):
    real_init(self, function)
    self._files = vars(self).pop("_cache_file")
caching.Cache.__init__ = renaming_init
""",
    "the arguments of a class": "caching.Cache.__init__ = lambda self, function, new_argument: None",
}


@pytest.mark.parametrize("moved", MOVED_NAMES)
def test_if_numbas_private_names_move_a_kernel_is_compiled_plainly_and_not_stored(package, moved):
    (package / "__init__.py").write_text(BEFORE_IMPORTS + MOVED_NAMES[moved])
    assert use(package, "with compiling_ahead(toy): pass") == ("14 1\n", NOT_KEPT)
    assert not list(package.parent.rglob("*.nb[ci]"))


def test_if_numba_drops_a_private_option_kernels_are_compiled_without_it_and_still_stored(package):
    (package / "__init__.py").write_text(BEFORE_IMPORTS + "del cpu._options_mixin._nrt")
    assert [use(package), use(package)] == [("14 1\n", COMPILING), ("14 0\n", "")]


def test_this_numba_has_the_private_options():
    options = {"_nrt": False, "no_cfunc_wrapper": True}
    assert compiling._private_options(**options, no_such_option=True) == options


def test_a_fit_loads_only_its_own_kernel_and_none_of_the_slow_libraries():
    script = """
import sys, vra_lib
vra_lib.fit(sys.argv[1], lep="x1")
from vra_lib.models import beta_binomial, joint_kernel, quadrature
print([len(own.overloads) for own in (quadrature.KERNEL, joint_kernel.integrate, beta_binomial.beta_binomial)])
print({"scipy.stats", "scipy.optimize", "scipy.sparse", "joblib", "matplotlib", "arviz"} & set(sys.modules))
"""
    table = Path(__file__).with_name("reference") / "areas_500_equal_weights.csv"
    assert subprocess.check_output([sys.executable, "-c", script, table], text=True) == "[1, 0, 0]\nset()\n"
