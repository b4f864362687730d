"""What ``resume --more`` gains, and whether going on by choice can overstate."""

import tempfile
from statistics import median

from ebitscan import open_store, replay
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.plans import resume_scan, ridge_scan
from tests.faulty import BURSTS, LIMIT, bench, measured

SEEDS, CHOSEN_RUNS = 8, 100


def results(source, seconds, additions, below=float("inf"), confidence=0.99):
    """A run's result after each part. It goes on only while its bound is `below`."""
    with tempfile.TemporaryDirectory() as folder:
        store = open_store(folder)
        measured(ridge_scan(source, seconds, confidence=confidence), store.write)
        found = [replay(store.run())]
        for more in additions:
            if found[-1].subtracted.certified > below or found[-1].subtracted.reason:
                break
            measured(resume_scan(source, store.run(), more=more), store.write)
            found.append(replay(store.run()))
        return found


def main():
    plans = {"5 min": (300, []), "5 + 25 min": (300, [1500]), "30 min": (1800, [])}
    for label, plan in plans.items():
        runs = (results(bench(seed=seed), *plan)[-1] for seed in range(SEEDS))
        ebits = [result.subtracted.certified for result in runs]
        print(
            f"{label}: median {median(ebits):.2f} ebits, from {min(ebits):.2f} to "
            f"{max(ebits):.2f}; the limit is {LIMIT}",
            flush=True,
        )
    # At 99%, far too many runs would be needed to see one that is too high.
    benches = (bench(BURSTS, seed) for seed in range(CHOSEN_RUNS))
    runs = [results(each, 60, [60, 120, 240], LIMIT, 0.5) for each in benches]
    first, last = (
        sum(run[part].subtracted.certified > LIMIT for run in runs) for part in (0, -1)
    )
    print(
        f"At 50% confidence, {first} of {CHOSEN_RUNS} runs of 1 min are too high, and "
        f"{last} after going on up to three times while they were not. The risk "
        f"allows {CHOSEN_RUNS // 2}. "
        f"Withheld: {sum(bool(run[-1].subtracted.reason) for run in runs)}."
    )


if __name__ == "__main__":
    with cheap_page_checks():
        main()
