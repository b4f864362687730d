"""What a ridge run of 90 s loses, if it is killed at any of 20 points and resumed.

It uses a bench of 64 pixels, with three seeds, with and without bursts.
"""

from ebitscan import replay
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.plans import resume_scan, ridge_scan
from tests.faulty import BURSTS, bench, measured
from tests.plans.rig import Documents

POINTS = 20


def cut_at(documents, seconds):
    """The documents that a run had sent by that bench time."""
    for place, (name, doc) in enumerate(documents):
        if name == "event_page" and doc["data"]["bench_time"][-1] > seconds:
            return Documents(documents[:place])
    return Documents(documents[:-2])


def resumed(lines, seed, whole, share):
    first = cut_at(whole, share * whole.rows()[-1]["bench_time"])
    return first, measured(resume_scan(bench(lines, seed), first))


def main():
    for label, lines in (("single masks", ""), ("bursts", BURSTS)):
        for seed in (1, 2, 3):
            whole = measured(ridge_scan(bench(lines, seed), 90))
            shares = [(point + 0.5) / POINTS for point in range(POINTS)]
            results = [replay(*resumed(lines, seed, whole, s)) for s in shares]
            ebits = sorted(result.subtracted.certified for result in results)
            unbroken = replay(whole).subtracted.certified
            print(
                f"{label}, seed {seed}: {unbroken:.2f} ebits "
                f"unbroken; resumed {ebits[0]:.2f} to {ebits[-1]:.2f}, median "
                f"{ebits[POINTS // 2]:.2f}, in up to "
                f"{max(result.bench_seconds for result in results):.0f} s; "
                f"{sum(e < unbroken - 0.5 for e in ebits)} are over 0.5 lower",
                flush=True,
            )


if __name__ == "__main__":
    with cheap_page_checks():
        main()
