"""The memory that one large map of mean and variance adds to the server at its peak, and the time that it takes."""

import client
from client import MEGABYTE, Sample


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("--readings", type=int, default=1000)
    parser.add_argument("--side", type=int, default=500)
    options = parser.parse_args()
    with client.server(options) as server, client.experiment(server.url) as ours:
        ours.tell(*Sample().scatter(options.readings))
        ours.refit()
        ours.post("posterior", points=[[0.5, 0.5]])
        before = server.reset_peak()
        took = client.seconds(lambda: ours.post("posterior", grid=[options.side] * 2))
        print(
            f"A {options.side} x {options.side} map of {options.readings} readings takes {took:.2f} s and adds "
            f"{(server.memory('VmHWM') - before) / MEGABYTE:.0f} MB at its peak, to {before / MEGABYTE:.0f} MB."
        )


if __name__ == "__main__":
    main()
