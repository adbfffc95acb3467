"""Runs checks/windows.py under Wine, with Windows builds of Python and of every dependency.

    make check-wine                 # or: python checks/wine.py --minimal reader serve

It needs micromamba, uv, and Debian's wine, wine64 and gcc-mingw-w64-x86-64-win32. The environment
is built once, in --folder. Each check installs the present source there, from a checkout with CRLF
line ends and no symbolic links. Other arguments go to checks/windows.py.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

PROJECT = Path(__file__).resolve().parents[1]
UV = os.environ.get("UV", "uv")
COMPILER = "x86_64-w64-mingw32-gcc"
PYTHON_VERSION = "3.11"
# No installers or debugger; and Microsoft's own C runtime, without which NumPy crashes.
OVERRIDES = "mscoree=;mshtml=;winedbg.exe=;ucrtbase,vcruntime140,vcruntime140_1,msvcp140=n,b"
# Wine 8 lacks this library, from which packages written in Rust take their random bytes.
BCRYPT_PRIMITIVES = """
#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) {
    return SystemFunction036(data, (ULONG)size);
}
"""


def call(*words, text=""):
    subprocess.run(words, input=text, text=True, check=True)


def build_environment(folder):
    if not (folder / "python/python.exe").exists():
        source = "--override-channels", "--channel", "conda-forge", "--platform", "win-64"
        place = "--yes", "--quiet", "--prefix", folder / "python"
        call("micromamba", "create", *place, *source, f"python={PYTHON_VERSION}")
    library = folder / "prefix/drive_c/windows/system32/bcryptprimitives.dll"
    if not library.exists():
        call("wine", "winecfg", "-v", "win10")
    if not library.exists():
        compile_input = "-shared", "-o", library, "-x", "c", "-", "-ladvapi32"
        call(COMPILER, *compile_input, text=BCRYPT_PRIMITIVES)


def locked_versions():
    """As constraints. The lock has two versions of a few packages, for two versions of Python."""
    lines = []
    for package in tomllib.loads((PROJECT / "uv.lock").read_text())["package"]:
        markers = " or ".join(f"({each})" for each in package.get("resolution-markers", []))
        if package["name"] != "sojourn":
            lines.append(f"{package['name']}=={package['version']}{markers and ' ; '}{markers}")
    return "\n".join(lines)


def install_sojourn(folder):
    with TemporaryDirectory() as name:
        scratch, uv_options = Path(name), ("--quiet", "--python", sys.executable)
        call(PROJECT / ".ci/windows-checkout", scratch / "source")
        call(UV, "build", *uv_options, "--wheel", "--out-dir", scratch, scratch / "source")
        (scratch / "locked.txt").write_text(locked_versions())
        call(
            *(UV, "pip", "install", *uv_options, "--no-config", "--only-binary", ":all:"),
            *("--python-platform", "x86_64-pc-windows-msvc", "--python-version", PYTHON_VERSION),
            *("--target", folder / "python/Lib/site-packages", "--reinstall-package", "sojourn"),
            *("--constraint", scratch / "locked.txt", *scratch.glob("*.whl")),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, default=PROJECT / "build/wine")
    options, others = parser.parse_known_args()
    if missing := [tool for tool in ("wine", "micromamba", COMPILER, UV) if not shutil.which(tool)]:
        sys.exit(f"Install {' and '.join(missing)} first.")
    folder = options.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    for name in [name for name in os.environ if name.startswith(("PYTHON", "PREFECT_"))]:
        del os.environ[name]
    os.environ.update(
        WINEPREFIX=str(folder / "prefix"),
        WINEDEBUG="-all",
        WINEDLLOVERRIDES=OVERRIDES,
        LC_ALL="C.UTF-8",  # for file names; Windows programs still get Windows-1252
        NUMBA_CACHE_DIR=r"C:\kernels",  # so that they outlast each new install
    )
    build_environment(folder)
    install_sojourn(folder)
    call("wine", "--version")
    # Through a pipe, since Python cannot start under Wine with its output in a file of Linux's.
    line = ["wine", folder / "python/python.exe", "checks/windows.py", *others]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(line, cwd=PROJECT, encoding="utf-8", errors="replace", **streams) as run:
        for printed in run.stdout:
            print(printed, end="", flush=True)
    sys.exit(run.returncode)


if __name__ == "__main__":
    main()
