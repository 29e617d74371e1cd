"""Install the package as a wheel and from a git URL, and run the README's fit outside the checkout.

Each goes into a clean environment. The wheel runs with a home folder that cannot be written.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
UV = [sys.executable, "-m", "uv", "--quiet"]


def fit_with(requirement: str, folder: Path, home: Path) -> float:
    folder.mkdir()
    subprocess.run([*UV, "venv", "--python", sys.executable, folder / "venv"], check=True)
    subprocess.run([*UV, "pip", "install", "--python", folder / "venv", requirement], check=True)
    environment = {"HOME": str(home), "PATH": os.defpath, "LANG": "C.UTF-8"}
    shutil.copy(ROOT / "fits" / "auger_evolving.toml", folder)
    for arguments in (["init"], ["fit", "auger_evolving.toml", "--out", "out"]):
        command = [folder / "venv" / "bin" / "uhecr-jax", *arguments]
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return json.loads((folder / "out" / "result.json").read_text())["deviance"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        scratch = Path(name)
        subprocess.run([*UV, "build", "--wheel", "--out-dir", scratch, ROOT], check=True)
        # Permissions do not bind root, but nobody can make a folder inside a file.
        (scratch / "read-only").touch()
        fits = {
            "wheel": pool.submit(
                fit_with, str(next(scratch.glob("*.whl"))), scratch / "wheel", scratch / "read-only"
            ),
            "git URL": pool.submit(
                fit_with, f"git+{ROOT.as_uri()}", scratch / "git", scratch / "home"
            ),
        }
        for kind, fit in fits.items():
            print(f"installed from a {kind}: deviance {fit.result():.2f}")
            if abs(fit.result() - 30.1) > 0.05:
                sys.exit("that is not the deviance that the README gives")


if __name__ == "__main__":
    main()
