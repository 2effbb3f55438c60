from dataclasses import replace

import pytest

import firmflex
from firmflex.containers.layout import AGGREGATOR, Layout, usual_containers
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import codec
from tests.fleets import battery, market, scenario_of


def fleet_of(count, **settings):
    return replace(scenario_of([battery()]), devices=[battery()] * count, **settings)


@pytest.mark.parametrize("count", [5001, 100_000, 100_001, 1_000_000, 3_456_789])
def test_every_device_of_a_large_fleet_hangs_below_a_root_with_few_members(count):
    layout = Layout.of(fleet_of(count), 7)
    assert sum(map(len, layout.rows.values())) == count
    assert max(layout.member_counts.values()) <= 10
    for member in layout.rows:
        while member != AGGREGATOR:
            member = layout.parents[member]


def test_containers_change_where_agents_run_but_not_the_tree():
    scenario = fleet_of(500, devices_per_agent=2, agents_per_sub_aggregator=2)
    one, five = (Layout.of(scenario, count) for count in (1, 5))
    assert len({agent.container for agent in five.rows}) == 5
    trees = [
        {member.agent: above.agent for member, above in layout.parents.items()} for layout in (one, five)
    ]
    assert trees[0] == trees[1]


def root_traffic(monkeypatch, copies, devices_per_agent):
    """The power sold, and the bytes to and from the root, without those of repeated messages."""
    sizes, post = {}, MqttContainer.post

    def counting(container, receiver, message):
        if AGGREGATOR.container in (container.name, receiver):
            key = message.sender, message.to[0], message.id, message.reply
            sizes.setdefault(key, sum(map(len, codec.encode([message], 1))))
        post(container, receiver, message)

    devices = [battery(f"b{number}", capacity_kwh=20 + number % 10) for number in range(10 * copies)]
    scenario = scenario_of(devices, market("afrr_pos", activation=0.5, step_kw=copies))
    with monkeypatch.context() as patch:
        patch.setattr(MqttContainer, "post", counting)
        results = firmflex.run(
            replace(scenario, devices_per_agent=devices_per_agent, agents_per_sub_aggregator=1)
        )
    assert results.summary["delivered_mwh"] == pytest.approx(results.summary["requested_mwh"])
    return results.summary["reserve_mw_h"], sum(sizes.values())


@pytest.mark.slow
def test_root_traffic_does_not_grow_with_a_hundred_times_the_fleet(monkeypatch):
    small_mw_h, small_bytes = root_traffic(monkeypatch, copies=1, devices_per_agent=1)
    large_mw_h, large_bytes = root_traffic(monkeypatch, copies=100, devices_per_agent=10)
    assert large_mw_h == pytest.approx(100 * small_mw_h, rel=0.02) and small_mw_h > 0
    assert large_bytes < 1.1 * small_bytes


@pytest.mark.parametrize(
    ("count", "per_agent", "cores", "expected"),
    [(2000, 1, 2, None), (2001, 1, 2, 2), (2001, 1, 1, None), (2001, 10, 2, None)],
)
def test_only_many_agents_on_several_cores_get_processes_unasked(
    monkeypatch, count, per_agent, cores, expected
):
    monkeypatch.setattr("firmflex.containers.layout.cores", lambda: cores)
    assert usual_containers(fleet_of(count, devices_per_agent=per_agent)) == expected
