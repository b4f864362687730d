"""Reach each instrument, look at the light, and list every problem.

It ends with the bound to expect from a run.
"""

import argparse
import sys
from typing import TYPE_CHECKING

from ....core.errors import InstrumentError
from ..options import add_axes

if TYPE_CHECKING:
    from ....plans.calibration import Finding
    from ....plans.devices import Bench

ACTIVITY = "Starting the check"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--bench", required=True, metavar="NAME|FILE", help="a preset or a bench file")
    add_axes(parser)
    add("--seed", type=int, metavar="N", help="for a simulated bench's noise")


def execute(args: argparse.Namespace) -> int:
    from ....plans.calibration import Finding, Findings, checkup_scan
    from ...config import load_bench
    from ..surveying import (
        execute_calibration,
        labelled,
        measure_forecast,
        print_forecast,
        time_option,
    )

    bench, findings = load_bench(args.bench, args.seed, axes=args.axes), Findings()
    kind = "simulated" if bench.description["simulated"] else "real"
    print(f"Checking the {kind} bench {args.bench} ...", file=sys.stderr)
    reached, ridges, forecast = Finding(), Finding(), None
    try:
        _reach(bench, reached)
        reached.problems += filter(None, [bench.calibration.grating_fault()])
        if not reached.problems:
            execute_calibration(checkup_scan(bench), findings)
        found = [reached, *findings.steps.values(), _of_the_file(bench, findings.steps)]
        if not any(finding.problems for finding in found):
            forecast, ridges.warnings = measure_forecast(bench)
        if longer := time_option(forecast):
            ridges.warnings.append(
                f"A run of five minutes would certify nothing. Give it{longer}."
            )
    except InstrumentError as error:
        reached.problems.append(str(error))
    finally:
        bench.close()
    found = [reached, *findings.steps.values(), _of_the_file(bench, findings.steps)]
    found.append(ridges)
    kinds = {"ok": "facts", "advice": "advice", "WARNING": "warnings"}
    for label, field in (kinds | {"PROBLEM": "problems"}).items():
        for finding in found:
            for text in getattr(finding, field):
                print(labelled(label, text))
    problems = sum(len(finding.problems) for finding in found)
    warnings = sum(len(finding.warnings) for finding in found)
    print(f"\nFound {_count(problems, 'problem')} and {_count(warnings, 'warning')}.")
    if forecast:
        print_forecast(forecast, warnings > len(ridges.warnings))
    elif problems or warnings:
        cause = "problems" if problems else "warnings"
        print(f"Expect no bound until the {cause} above are put right.")
    return 1 if problems else 0


def _reach(bench: "Bench", finding: "Finding") -> None:
    answered = []
    for instrument in bench.instruments:
        try:
            instrument.open()
            answered.append(instrument.name)
        except InstrumentError as error:
            finding.problems.append(str(error))
    if answered:
        finding.facts.append(f"These instruments answer: {', '.join(answered)}.")


def _of_the_file(bench: "Bench", measured: dict[str, "Finding"]) -> "Finding":
    from ....core.records.calibration import NO_OPTICS
    from ....plans.calibration import Finding

    fresh = tuple(text for finding in measured.values() for text in finding.warnings)
    cautions = bench.description["cautions"]
    finding = Finding(warnings=[text for text in cautions if not text.endswith(fresh)])
    calibration = bench.calibration
    if fault := calibration.guard_fault():
        finding.problems.append(fault)
    if not calibration.pixel_product:
        finding.warnings.append(f"A scan will be refused: {NO_OPTICS}.")
    if late := calibration.restart_ns():
        finding.advice.append(
            f"The coincidence window ends {late:.0f} ns after Alice's dead time. This "
            "counter may lose pairs there, and the bound pays for that. Move the peak "
            "earlier with lab.hydraharp.sync_offset_ps, or use time tags."
        )
    return finding


def _count(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'' if number == 1 else 's'}"
