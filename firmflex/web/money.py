"""A run's money by item, market and party, where a party is a type of device or the aggregator."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from firmflex.market.products import PRODUCT_KINDS
from firmflex.outcome import Delivery
from firmflex.web.charts import Chart, bar_chart
from firmflex.web.plots import Group


@dataclass(frozen=True, slots=True)
class Money:
    """Cents. Each list has a value for each of the `parties`, and `rows` are by item."""

    parties: list[str]
    rows: dict[str, list[int]]
    spot_only: list[int] | None

    @classmethod
    def of(cls, delivery: Delivery, groups: Sequence[Group]) -> "Money":
        rows, items = {}, {*delivery.device_cents, *delivery.aggregator_cents}
        for item in sorted(items, key=lambda item: (not _product_of(item), item)):
            paid = delivery.device_cents.get(item)
            cents = [0 if paid is None else int(paid[group.rows].sum()) for group in groups]
            cents.append(int(delivery.aggregator_cents.get(item, 0)))
            if any(cents):
                rows[item] = cents
        alone = delivery.spot_only_cents
        spot_only = None if alone is None else [*(int(alone[group.rows].sum()) for group in groups), 0]
        return cls([*(group.label for group in groups), "Aggregator"], rows, spot_only)

    @property
    def totals(self) -> list[int]:
        return [sum(cents[column] for cents in self.rows.values()) for column in range(len(self.parties))]

    @property
    def gains(self) -> list[int]:
        return [total - alone for total, alone in zip(self.totals, self.spot_only or (), strict=False)]

    @property
    def by_market(self) -> dict[str, int]:
        """A product's items count together. What only moves money within the pool sums to nothing."""
        total: Counter[str] = Counter()
        for item, cents in self.rows.items():
            total[_product_of(item) or item] += sum(cents)
        return {market: cents for market, cents in total.items() if cents}

    def charts(self) -> dict[str, Chart]:
        by_party = dict(zip(self.parties, self.totals, strict=True))
        found = {
            "by_market": _bars(
                "By market", {item_label(name): cents for name, cents in self.by_market.items()}
            ),
            "by_type": _bars("By device type", by_party),
        }
        if self.spot_only is not None:
            gains = dict(zip(self.parties, self.gains, strict=True))
            found["against_spot_only"] = _bars("Gain over spot only", gains)
        return found


def item_label(item: str) -> str:
    """In words, except that a product keeps the name that it has everywhere else."""
    product = item if item in PRODUCT_KINDS else _product_of(item)
    words = item.removeprefix(product).replace("day_ahead", "day-ahead").replace("_", " ")
    return product + words if product else words.capitalize()


def _product_of(item: str) -> str:
    return next((name for name in PRODUCT_KINDS if item.startswith(f"{name}_")), "")


def _bars(title: str, cents: Mapping[str, int]) -> Chart:
    return bar_chart(title, "EUR", {label: amount / 100 for label, amount in cents.items() if amount})
