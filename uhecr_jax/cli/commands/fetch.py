"""`uhecr-jax fetch`: download public data, or list them."""

import argparse
from collections import defaultdict

from uhecr_jax.cli import console
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.data.releases import BY_KEY, DOWNLOADS
from uhecr_jax.physics.networks import crpropa, heavy
from uhecr_jax.storage.downloads import data_directory, fetch


def run(args: argparse.Namespace) -> int:
    """Download the files of each name that are not here yet. Without a name, list them."""
    offered = {place: [remote] for place, remote in DOWNLOADS.items()}
    offered["cross_sections", "crpropa"] = [*crpropa.DOWNLOADS]
    offered["heavy_cross_sections", heavy.PUBLISHED] = [*heavy.DOWNLOADS]
    files: dict[str, list] = defaultdict(list)
    rows = []
    for (key, name), remotes in offered.items():
        files[name] += remotes
        state = "here" if all(remote.is_here for remote in remotes) else "to download"
        rows.append([name, key, state, "{0.name} ({0.licence})".format(remotes[0].repository)])
    if not args.names:
        console.table([["name", "key", "state", "from GitHub's"], *rows])
        console.say(f"\nThey are kept in {data_directory()}. $UHECR_JAX_DATA names another folder.")
        return 0
    names = list(files) if args.names == ["all"] else [name.lower() for name in args.names]
    for name in names:
        if name not in files and not any(name in releases for releases in BY_KEY.values()):
            raise InputError(f'there is no release "{name}". {suggest(name, files)}')
    for name in names:
        for place in [*map(str, fetch(*files[name]))] or ["bundled"]:
            console.say(f"{name}: {place}")
    return 0
