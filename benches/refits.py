"""The time of a step (ask, then tell) while the same experiment is refitted without a pause, beside an idle one."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import client
import numpy as np
from client import Connection, Experiment, Sample


def refit_until(done: threading.Event, url: str, path: str) -> int:
    ours, count = Experiment(Connection(url), path), 0
    while not done.is_set():
        ours.refit()
        count += 1
    return count


def percentile_99(url: str, readings: int, steps: int, refitting: bool) -> float:
    sample, done, times, reasons = Sample(), threading.Event(), [], []
    with client.experiment(url) as ours, ThreadPoolExecutor(1) as background:
        ours.tell(*sample.scatter(readings))
        ours.refit()
        ours.step(sample.measure)
        refits = background.submit(refit_until, done, url, ours.path) if refitting else None
        try:
            for _ in range(steps):
                times.append(client.seconds(lambda: reasons.append(ours.step(sample.measure))))
                # A measurement's worth, so that the steps span several refits and the swaps that follow them.
                time.sleep(0.05)
        finally:
            done.set()
        label = f"{refits.result()} refits" if refits else "idle"
    median, tail, longest = 1e3 * np.percentile(times, [50, 99, 100])
    print(
        f"{label:12} median {median:7.1f} ms   99th percentile {tail:7.1f} ms   longest {longest:7.1f} ms   "
        f"fallbacks {reasons.count('fallback')}",
        flush=True,
    )
    return float(tail)


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("--readings", type=int, default=1000, help="half way through the steps [%(default)s]")
    parser.add_argument("--steps", type=int, default=400)
    options = parser.parse_args()
    start = max(options.readings - options.steps // 2, 10)
    with client.server(options) as server:
        idle, busy = (percentile_99(server.url, start, options.steps, refitting) for refitting in (False, True))
    print(f"The 99th percentile during refits is {busy / idle:.1f} times the idle one.")


if __name__ == "__main__":
    main()
