import msgpack

from firmflex.agents.base import PartyAgent
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.broker import embedded_broker
from firmflex.mqtt.connection import Connection
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import codec, topics
from firmflex.protocols import messages as m
from firmflex.protocols.clock import SimulatedClock


class Echo:
    """Answers with the sender that it sees."""

    def __init__(self):
        self.handlers = {
            m.Join: lambda sender, body: m.Paid({f"{sender.container}/{sender.agent}": body.devices})
        }

    def trusts(self, sender, body):
        return 1 / body.devices


def agent_in(container, name):
    agent = PartyAgent(name, container.post, SimulatedClock())
    agent.exchange.party = Echo()
    container.add(agent)
    return agent


async def test_agent_survives_rubbish_and_its_own_exception_and_reads_the_sender_from_the_topic():
    with embedded_broker() as broker:
        here, there = (MqttContainer(name, "test", broker) for name in ("here", "there"))
        asker, _ = agent_in(here, "agent1"), agent_in(there, "Küche / #1")
        async with here, there:
            raw = Connection(broker, "raw", [], lambda topic, payload: None)
            await raw.start()
            raising = m.Message("x", ["Küche / #1"], 1, False, 0.0, 0.0, m.Join(0))
            for payload in (b"\xc1", msgpack.packb({"v": 1, "messages": [5]}), *codec.encode([raising], 100)):
                raw.publish(topics.topic("test", "there", "raw"), payload)
            await raw.stop()
            reply = await asker.exchange.ask(m.Address("Küche / #1", "there"), m.Join(3), m.Paid, 30)
    assert reply.cents == {"here/agent1": 3}
    assert there.dropped_messages == 2


async def test_a_thousand_agents_answer_in_a_few_batches(mosquitto, monkeypatch):
    published, publish = [], Connection.publish
    monkeypatch.setattr(Connection, "publish", lambda *arguments: (published.append(1), publish(*arguments)))
    here, there = (
        MqttContainer(name, "test", BrokerAddress.parse(mosquitto.url)) for name in ("here", "there")
    )
    asker = agent_in(here, "asker")
    everyone = [m.Address(agent_in(there, f"d{number}").exchange.name, "there") for number in range(1000)]
    async with here, there:
        replies = await asker.exchange.ask_each([(everyone, m.Join(1))], 60)
    assert len(replies) == 1000
    assert len(published) < 20
