"""Bluesky's IPython magics, with a ``%wa`` that can show masks and bases."""

from collections.abc import Iterator
from typing import Any

from bluesky.magics import BlueskyMagics
from IPython.core.magic import Magics, line_magic, magics_class

from ...plans.devices import Bench
from ...plans.devices.base import UNKNOWN, Setting

_LONGEST_VALUE = 44


def install_magics(shell: Any) -> None:
    shell.register_magics(BlueskyMagics, BenchMagics)


@magics_class
class BenchMagics(Magics):
    @line_magic
    def wa(self, line: str) -> None:
        """Show where everything is: each bench, then the devices that have labels."""
        # Bluesky's own table rounds every position, and ours are text.
        assert self.shell is not None
        for name, value in list(self.shell.user_ns.items()):
            if type(value) is Bench and not (name.startswith("_") or line.strip()):
                print(f"{name}: {value!r}")
                for part, text in _positions(value):
                    print(f"  {f'{name}.{part}':34} {text}")
                print()
        self.shell.magics_manager.registry["BlueskyMagics"].wa(line)


def _positions(bench: Bench) -> Iterator[tuple[str, str]]:
    """What is known already. No instrument is opened or asked."""
    for dmd in (bench.dmd_a, bench.dmd_b):
        mask = dmd.position or ("closed" if dmd.shows("", dmd.axis.get()) else UNKNOWN)
        if len(mask) > _LONGEST_VALUE:
            mask = f"{mask[: _LONGEST_VALUE - 3]}..."
        yield dmd.attr_name, mask
        yield f"{dmd.attr_name}.axis", dmd.axis.get()
    for selector in (bench.basis_a, bench.basis_b):
        yield selector.attr_name, selector.position
    for walk in bench.walk_signals():
        if isinstance(setting := walk.item, Setting):
            yield walk.dotted_name, f"{setting.get():g} {setting._units}".strip()
