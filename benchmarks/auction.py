"""Time to clear 10,000 bids, as a multiple of one `numpy.argsort` of their prices."""

from functools import partial
from timeit import repeat

import numpy as np

from firmflex.market.auction import clear
from firmflex.market.products import Pricing

BIDS = 10_000


def main() -> None:
    random = np.random.default_rng(0)
    power_mw = random.integers(1, 50, BIDS).astype(float)
    books = {
        "distinct prices": random.uniform(-50, 500, BIDS),
        "100 prices": random.integers(0, 100, BIDS).astype(float),
        "3 prices": random.integers(0, 3, BIDS).astype(float),
        "one price": np.ones(BIDS),
    }
    for name, price in books.items():
        calls = (
            partial(clear, power_mw, price, power_mw.sum() / 2, Pricing.PAY_AS_CLEARED),
            partial(np.argsort, price),
        )
        clear_s, sort_s = (min(repeat(call, number=1, repeat=200)) for call in calls)
        print(f"{name:16} {clear_s * 1e3:5.2f} ms  {clear_s / sort_s:4.1f} × argsort")


if __name__ == "__main__":
    main()
