"""Run the commands of docs/gallery.md, and keep the picture that the page shows of each.

    python tools/make_gallery.py [NAME ...]

A name is that of a file in fits/, without its suffix. All of them take about half an hour.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
ENTRY = re.compile(r"^uhecr-jax (\w+) fits/(\w+)\.toml .*\n```\n\n!\[.*\]\((.*)\)", re.MULTILINE)
OF_COMMAND = {"fit": "fit", "sample": "fit", "scan": "scan", "spectrum": "spectrum"}
MAPS = ("sky", "scan")
OF_FILE = {"auger_messengers": "messengers", "auger_starbursts": "sky", "auger_cen_a": "sky"}
OF_FILE["auger_starbursts_galaxy"] = "sky"


def draw(command: str, name: str, target: Path) -> None:
    with tempfile.TemporaryDirectory() as out:
        arguments = [command, f"fits/{name}.toml", "--out", out]
        subprocess.run([sys.executable, "-m", "uhecr_jax", *arguments], cwd=ROOT, check=True)
        stem = OF_FILE.get(name, OF_COMMAND[command])
        picture = Image.open(Path(out) / f"{stem}.png").convert("RGB")
        if stem not in MAPS:  # a palette takes a third of the bytes, but would band a map
            picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE)
        target.parent.mkdir(exist_ok=True)
        picture.save(target, optimize=True)  # without the run's record, which holds local paths


if __name__ == "__main__":
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for command, name, image in ENTRY.findall(page):
        if name in sys.argv[1:] or not sys.argv[1:]:
            draw(command, name, ROOT / "docs" / image)
