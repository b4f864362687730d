"""Find each distribution as best known, and remember the fits."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from ..results.joint import Joint
from ..results.pooled import Pooled
from ..results.view import RunView


class Joints:
    """Fits a distribution when it is asked for, and again only after new rows."""

    def __init__(self) -> None:
        self._fits: dict[str, tuple[Pooled, Joint | None]] = {}

    def added_to(
        self, view: RunView, pooled: Mapping[str, Pooled], names: Iterable[str]
    ) -> RunView:
        """Return `view`, with those of `names` that have been measured."""
        joints = {}
        for name in names:
            if not (leaves := view.leaves[name]):
                continue
            if name not in view.scouted:
                joints[name] = Joint.of_leaves(leaves, "tree")
            else:
                fit = self._fit(view, pooled[name], name)
                joints[name] = fit or Joint.of_leaves(leaves, "scout")
        return replace(view, joints=joints)

    def _fit(self, view: RunView, batches: Pooled, name: str) -> Joint | None:
        from .fitted import fitted

        if name not in self._fits or self._fits[name][0] is not batches:
            self._fits[name] = batches, fitted(batches, view.certificate.controls, name)
        return self._fits[name][1]
