"""A battery that joins a pool with paho and msgpack alone, as docs/protocol.md describes.

    python battery.py NAME --host HOST --port PORT [--credentials FOLDER]

It plans to rest, and offers the energy that it has left. `Battery` stands in for the hardware. A real device
would also write its holds to disk before it replies, and answer `LedgerRequest`.
"""

import argparse
import os
import socket
import struct
import time
from pathlib import Path

import msgpack
from paho.mqtt.client import CallbackAPIVersion, Client

AGGREGATOR = "aggregator"
STEP_S, STEP_H = 900, 0.25
HEARTBEAT_S, RETRY_S = 15, 2
POWER_KW, CAPACITY_KWH, PRICE_EUR_PER_MWH = 5.0, 8.0, 20.0
ROUNDING = 1e-6
DONE = {"type": "Done"}


def ways(name):
    """The signs of the change in feed-in that a product can call for."""
    return (1, -1) if name == "fcr" else (-1,) if name.endswith("_neg") else (1,)


def unpack_array(_code, data):
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    values = [value for (value,) in struct.iter_unpack("<d", data[1 + 4 * len(shape) :])]
    for length in reversed(shape[1:]):
        values = [values[at : at + length] for at in range(0, len(values), length or 1)]
    return values


class Battery:
    """Lossless. A setpoint holds for its step only."""

    def __init__(self):
        self.stored_kwh, self.step, self.setpoint_kw, self.measured_kw = CAPACITY_KWH / 2, 0, 0.0, 0.0

    def begin(self, step):
        if step > self.step:
            self.stored_kwh -= self.setpoint_kw * STEP_H
            self.measured_kw = self.setpoint_kw if step == self.step + 1 else 0.0
            self.step, self.setpoint_kw = step, 0.0


class Ledger:
    """Answers requests. Each hold is a map from step to kW, under its product's name and window."""

    def __init__(self):
        self.battery, self.holds, self.confirmed = Battery(), {}, set()

    def answer(self, body):
        product = body.get("product")
        key = product and (product["name"], *product["steps"])
        match body["type"]:
            case "Plan" | "Replan":
                return {"type": "Schedule", "power_kw": [[0.0] * len(range(*body["day"]))]}
            case "CallForFlexibility":
                return self.offer(key)
            case "Reserve":
                return self.reserve(key, body["share_kw"][0])
            case "Confirm":
                return self.confirm(key, body["share_kw"][0])
            case "Release":
                self.holds.pop(key, None)
                self.confirmed.discard(key)
                return DONE
            case "Activate":
                return self.activate(body["step"], body["shares"])
            case "Payment":
                print("Paid", sum(cents for (cents,) in body["cents"].values()), "cents", flush=True)
                return DONE
        raise ValueError(f"this device does not know {body['type']}")

    def free(self, key, holds):
        """The power in each step and the energy that are left if all these holds are called in full."""
        (name, first, stop), battery = key, self.battery
        caps_kw, room_kwh = [POWER_KW] * (stop - first), CAPACITY_KWH
        for way in ways(name):
            held = [shares for (other, *_), shares in holds.items() if way in ways(other)]
            promised_kw = sum(kw for shares in held for step, kw in shares.items() if step >= battery.step)
            spare_kwh = battery.stored_kwh if way > 0 else CAPACITY_KWH - battery.stored_kwh
            room_kwh = min(room_kwh, spare_kwh - promised_kw * STEP_H)
            for at, step in enumerate(range(first, stop)):
                caps_kw[at] = min(caps_kw[at], POWER_KW - sum(shares.get(step, 0) for shares in held))
        return caps_kw, room_kwh

    def offer(self, key):
        caps_kw, room_kwh = self.free(key, self.holds)
        if room_kwh < ROUNDING:
            return DONE
        steps = len(caps_kw)
        layers = [[max(kw, 0) for kw in caps_kw], [STEP_H] * steps, [room_kwh] * steps, [0] * steps]
        return {"type": "Offer", "envelopes": {"table": [layers], "price_eur_per_mwh": [PRICE_EUR_PER_MWH]}}

    def reserve(self, key, share_kw):
        holds = self.holds | {key: dict(zip(range(*key[1:]), share_kw, strict=True))}
        caps_kw, room_kwh = self.free(key, holds)
        if min(room_kwh, *caps_kw, *share_kw) < -ROUNDING:
            return {"type": "Refuse", "rows": [0]}
        self.holds = holds
        return {"type": "Accept"}

    def confirm(self, key, share_kw):
        shares = dict(zip(self.holds[key], share_kw, strict=True))
        if not all(0 <= shares[step] <= held_kw for step, held_kw in self.holds[key].items()):
            raise ValueError("that is not within what is held")
        self.holds[key] = shares
        self.confirmed.add(key)
        return DONE

    def activate(self, step, called):
        if step < self.battery.step:
            raise ValueError("that step is past")
        self.battery.begin(step)
        self.holds = {key: shares for key, shares in self.holds.items() if key[2] > step}
        self.confirmed &= self.holds.keys()
        self.battery.setpoint_kw = 0.0
        for key in self.confirmed:
            share = min(max(called.get(key[0], 0), -1 if key[0] == "fcr" else 0), 1)
            self.battery.setpoint_kw += ways(key[0])[0] * share * self.holds[key].get(step, 0)
        doubts = [{"name": name, "steps": steps} for name, *steps in self.holds.keys() - self.confirmed]
        reading = {"power_kw": [self.battery.measured_kw], "working_kw": [0.0], "in_doubt": doubts}
        return {"type": "Reading", **reading}


class Member:
    """Topics, time, ids and repeats. Its container and its one agent have the same name."""

    def __init__(self, client, network, name):
        self.client, self.root, self.name, self.ledger = client, f"firmflex/{network}", name, Ledger()
        self.clock_id, self.ahead_s = None, -time.monotonic()
        self.answered, self.join_id, self.join_due = {}, time.time_ns() // 1000, 0.0
        client.will_set(f"{self.root}/presence/{name}", b"gone", qos=1)
        client.on_connect, client.on_message = self.on_connect, self.on_message

    def now(self):
        return time.monotonic() + self.ahead_s

    def hear_time(self, now):
        self.ahead_s = max(self.ahead_s, now - time.monotonic())

    def send(self, body, id, reply=False, expires_at=None):
        head = {"sender": self.name, "to": [AGGREGATOR], "id": id, "reply": reply, "sent_at": self.now()}
        message = head | {"expires_at": expires_at or self.now() + STEP_S, "body": body}
        payload = msgpack.packb({"v": 1, "messages": [message]})
        self.client.publish(f"{self.root}/{AGGREGATOR}/{self.name}", payload, qos=1)

    def on_connect(self, client, _data, _flags, reason, _properties):
        if reason.is_failure:
            raise SystemExit(f"The broker refused the login: {reason}")
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        topics = f"{self.name}/{AGGREGATOR}", f"presence/{AGGREGATOR}", "all/market/clock"
        client.subscribe([(f"{self.root}/{topic}", 1) for topic in topics])
        self.join_due = 0.0

    def on_message(self, _client, _data, packet):
        if packet.retain:
            return
        if packet.topic == f"{self.root}/presence/{AGGREGATOR}":
            self.join_due = 0.0
            return
        try:
            content = msgpack.unpackb(packet.payload, ext_hook=unpack_array)
            if content["v"] != 1:
                return
            if packet.topic == f"{self.root}/all/market/clock":
                if content["id"] != self.clock_id:
                    self.clock_id, self.ahead_s = content["id"], -time.monotonic()
                self.hear_time(content["now"])
                return
            for message in content["messages"]:
                if message["sender"] == AGGREGATOR and self.name in message["to"]:
                    self.receive(message)
        except (ValueError, LookupError, TypeError, struct.error) as error:
            print(f"Dropped a payload: {error!r}", flush=True)

    def receive(self, message):
        id, body = message["id"], message["body"]
        if message["reply"]:
            if id == self.join_id:
                self.join_id, self.join_due = id + 1, time.monotonic() + HEARTBEAT_S
            return
        lane = "delivery" if body["type"] == "Activate" else "trade"
        last_id, reply = self.answered.get(lane, (-1, None))
        if id != last_id:
            if id < last_id or message["expires_at"] < self.now():
                return
            self.hear_time(message["sent_at"])
            try:
                reply = self.ledger.answer(body)
            except (ValueError, LookupError) as error:
                reply = {"type": "Failure", "reason": repr(error)}
            self.answered[lane] = id, reply
        self.send(reply, id, reply=True, expires_at=message["expires_at"])

    def run(self, host, port):
        self.client.connect(host, port)
        while True:
            if self.client.loop(timeout=0.2):
                time.sleep(RETRY_S)
                try:
                    self.client.reconnect()
                except OSError as error:
                    print(f"The broker is away: {error}", flush=True)
            elif self.client.is_connected() and time.monotonic() >= self.join_due:
                self.join_due = time.monotonic() + RETRY_S
                self.send({"type": "Join", "devices": 1}, self.join_id)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--network", default="default")
    parser.add_argument("--credentials", type=Path, help="a folder with ca.crt, tls.crt and tls.key")
    parser.add_argument("--user", help="with the password in MQTT_PASSWORD")
    options = parser.parse_args()
    client = Client(CallbackAPIVersion.VERSION2, f"{options.name}-{os.urandom(16).hex()}")
    if folder := options.credentials:
        client.tls_set(*(str(folder / name) for name in ("ca.crt", "tls.crt", "tls.key")))
    if options.user:
        client.username_pw_set(options.user, os.environ["MQTT_PASSWORD"])
    Member(client, options.network, options.name).run(options.host, options.port)


if __name__ == "__main__":
    main()
