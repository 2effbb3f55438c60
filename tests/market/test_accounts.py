import numpy as np
import pytest

from firmflex.market.accounts import Accounts
from firmflex.market.products import Product
from firmflex.market.settlement import Tariff

STEPS = range(100, 104)
PRODUCTS = ("afrr_pos", "afrr_neg")
TARIFF = Tariff(
    STEPS,
    np.full(4, 80.0),
    5,
    50,
    dict.fromkeys(PRODUCTS, np.full(4, 10.0)),
    dict.fromkeys(PRODUCTS, np.full(4, 200.0)),
)


def accounts_with(metered_kw, **activation):
    accounts = Accounts(STEPS, np.zeros((len(metered_kw), 4)))
    for product in activation:
        accounts.book(Product(product, STEPS), np.full((len(metered_kw), 4), 1000.0))
    for step in STEPS:
        accounts.activate(step, activation)
    accounts.metered_kw[:] = np.array(metered_kw)[:, None]
    return accounts


def paid_eur(accounts, row):
    return {item: cents[row] / 100 for item, cents in accounts.payments(TARIFF).items() if cents[row]}


def test_device_that_falls_short_loses_its_fee_pro_rata_and_pays_imbalance():
    accounts = accounts_with([500, 125], afrr_pos=0.5)
    assert accounts.delivered(100)[0] == {"afrr_pos": pytest.approx(625)}
    earned = {"afrr_pos_capacity": 10, "afrr_pos_energy": 100}
    assert paid_eur(accounts, 0) == earned
    assert paid_eur(accounts, 1) == earned | {"afrr_pos_shortfall": -7.5, "imbalance": -0.375 * 130}


def test_opposite_activations_are_both_delivered_by_their_net_power():
    accounts = accounts_with([300], afrr_pos=0.5, afrr_neg=0.2)
    assert accounts.delivered(101)[0] == pytest.approx({"afrr_pos": 500, "afrr_neg": 200})
    assert paid_eur(accounts, 0)["afrr_neg_energy"] == -40
