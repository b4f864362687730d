"""Build the simulated bench that repeats a stored run."""

from ...core.errors import InputError
from ...core.records import KEY
from ...core.records.experiment import is_table_scan
from ...plans.calibration.findings import KEY as CALIBRATION_KEY
from ...plans.devices import Bench
from ...views.parts import Run, start_of
from .bench_state import STATE, LiveDescription
from .build import recorded_bench


def bench_before(run: Run) -> Bench:
    """Return a simulated bench as it stood when a run began, to repeat that run.

    With the same plan, arguments and versions it gives the same counts, unless the run
    was paused or retuned on the way.

    Parameters
    ----------
    run
        From the store or from databroker. Of a calibration or a check, give the first
        run; the bench then has the windows and the guard time of its bench file.

    Returns
    -------
    Bench
        A new bench, with the run's settings, clock and random numbers.
    """
    start = start_of(run)
    uid, header = start["uid"][:8], start.get(KEY) or start.get(CALIBRATION_KEY)
    try:
        if not header or not header["bench"]["simulated"] or is_table_scan(start):
            raise InputError("it records no simulated bench")
        recorded = header["bench"]
        bench = recorded_bench(recorded)
        description = bench.description
        assert isinstance(description, LiveDescription)
        if description.get("table_digests") != recorded.get("table_digests"):
            raise InputError("the tables of its source have changed")
        if STATE in recorded:
            # A calibration has set windows of its own by the time its run opens.
            description.restore(recorded[STATE], with_windows=KEY in start)
    except KeyError as error:
        raise InputError(f"the start document of run {uid} lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"run {uid} cannot be repeated: {error}") from None
    return bench
