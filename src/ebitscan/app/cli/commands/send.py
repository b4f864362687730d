"""Send a Tiled server the stored runs that it lacks.

The API key comes from the environment variable TILED_API_KEY.
"""

import argparse

from ..options import add_store

ACTIVITY = "Sending the runs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="such as http://127.0.0.1:8000")
    add_store(parser)


def execute(args: argparse.Namespace) -> int:
    from ....store import open_store
    from ...facility import TiledArchive

    sent = TiledArchive(args.url).send(open_store(args.store, create=False))
    print("\n".join(f"sent {uid}" for uid in sent) or "There was nothing to send.")
    return 0
