"""Bluesky's own plans, for a profile."""

import sys
from typing import Any

_FOR_A_QUEUE = ("count", "grid_scan", "list_scan", "rel_scan", "scan", "mv", "sleep")


def stock_plans() -> dict[str, Any]:
    """Return Bluesky's plans and plan stubs by name, with `bp`, `bps` and `bpp`.

    A queue server lists every plan that it finds, though many take arguments that no
    queue can hold. So it gets only the everyday ones.
    """
    from bluesky import plan_stubs, plans, preprocessors
    from bluesky.utils import is_plan

    found = {
        name: value
        for module in (plan_stubs, plans)
        for name, value in vars(module).items()
        if not name.startswith("_")
        and is_plan(value)
        and value.__module__ == module.__name__
    }
    if in_queue_server():
        found = {name: found[name] for name in _FOR_A_QUEUE}
    return found | {"bp": plans, "bps": plan_stubs, "bpp": preprocessors}


def in_queue_server() -> bool:
    server = sys.modules.get("bluesky_queueserver")
    return bool(server and server.is_re_worker_active())
