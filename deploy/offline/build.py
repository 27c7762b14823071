"""Gather all that a gateway without internet needs into one folder: wheels, an installer, the unit and the config.

Run it on a Linux machine that can reach a package index. Arguments after -- go to `pip download`.
"""

import argparse
import hashlib
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

DEPLOY = Path(__file__).resolve().parents[1]
FILES = ("offline/install", "agent.toml", "systemd/leadup-agent.service", "systemd/leadup.sysusers")
# On 32-bit ARM the agent scores with NumPy, and takes from the system what has no wheel.
WITHOUT_WHEELS = {"armv7l": ("onnxruntime", "numpy", "cryptography")}
OLDEST_GLIBC_MINOR = 17


def requirements(arch: str) -> list[str]:
    """Without their markers, which pip would judge by this machine and not by the gateway."""
    declared = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]["dependencies"]
    return [line.partition(";")[0] for line in declared if not line.startswith(WITHOUT_WHEELS.get(arch, ()))]


def platforms(arch: str, glibc: str) -> list[str]:
    """pip does not work out that a newer glibc runs the wheels made for older ones."""
    minors = range(int(glibc.removeprefix("2.")), OLDEST_GLIBC_MINOR - 1, -1)
    return [*(f"manylinux_2_{minor}_{arch}" for minor in minors), f"manylinux2014_{arch}"]


def pip(*arguments: str | Path) -> None:
    if subprocess.run([sys.executable, "-m", "pip", *arguments], check=False).returncode:
        sys.exit(f"pip {arguments[0]} failed, so the set is not complete; see its message above")


def build(folder: Path, arch: str, python: str, glibc: str, pip_arguments: list[str]) -> None:
    wheels = folder / "wheels"
    pip("wheel", "--quiet", "--no-deps", "--wheel-dir", wheels, DEPLOY.parent)
    target = [f"--python-version={python}", *(f"--platform={name}" for name in platforms(arch, glibc))]
    # pip itself goes along, because Debian's Python comes without it.
    pip(
        "download",
        "--quiet",
        "--only-binary=:all:",
        "--dest",
        wheels,
        *target,
        *pip_arguments,
        "pip",
        *requirements(arch),
    )
    for name in FILES:
        shutil.copy(DEPLOY / name, folder)
    (folder / "TARGET").write_text(f"{arch} {python}\n")
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    sums = (f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder)}\n" for path in files)
    (folder / "SHA256SUMS").write_text("".join(sums))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")
    parser.add_argument("--arch", choices=["x86_64", "aarch64", "armv7l"], required=True, help="from: uname -m")
    parser.add_argument("--python", required=True, metavar="3.N", help="from: python3 --version")
    parser.add_argument("--glibc", default="2.31", metavar="2.N", help="from: ldd --version (default %(default)s)")
    parser.add_argument("pip_arguments", nargs="*", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if not (python := re.fullmatch(r"(3\.(?:1[1-9]|[2-9]\d))(\.\d+)?", args.python)):
        parser.error(f"--python must be 3.11 or later, not {args.python!r}")
    if not re.fullmatch(r"2\.\d\d", args.glibc):
        parser.error(f"--glibc must look like 2.36, not {args.glibc!r}")
    if args.out.exists() and (args.out.is_file() or any(args.out.iterdir())):
        parser.error(f"{args.out} exists and is not empty; remove it, or choose another --out")
    build(args.out, args.arch, python[1], args.glibc, args.pip_arguments)
    print(f"Copy {args.out} to the gateway, and there run: sudo sh {args.out.name}/install")


if __name__ == "__main__":
    main()
