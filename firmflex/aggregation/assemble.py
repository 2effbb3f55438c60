"""Assemble a product from the envelopes at hand."""

from enum import StrEnum

from firmflex.aggregation.book import Mix, OfferBook
from firmflex.aggregation.rounds import Assembly, optimal
from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import Envelopes


class Method(StrEnum):
    """`OPTIMAL` lets devices take turns, as the price rounds find best.

    `FREQMATCH` is the rule in Brandt (2021). Each device offers one plan, here its most even one that fills
    the envelope. The product is the least summed power, and each step is covered from the cheapest plans up.
    """

    OPTIMAL = "optimal"
    FREQMATCH = "freqmatch"


def assemble(
    envelopes: Envelopes, size: Size, method: Method, held_kw: FloatArray
) -> tuple[Assembly, FloatArray]:
    """The product, and the shares that top `held_kw` up to its power in every step."""
    book = OfferBook(envelopes)
    if method is Method.FREQMATCH:
        _, planned_kw = book.prepare(Mix())
        assembly = Assembly.of_plans(size, planned_kw + held_kw)
    else:
        rounds = optimal(size, held_kw)
        try:
            asked = next(rounds)
            while True:
                asked = rounds.send(book.answer(asked))
        except StopIteration as end:
            assembly = end.value
        book.prepare(assembly.mix)
    return assembly, book.shares_kw((assembly.power_kw - held_kw).clip(min=0))
