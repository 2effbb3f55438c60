"""A pymodbus server, and the SunSpec registers that pysunspec2 lays out for it."""

import struct

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

WRITES = (5, 6, 15, 16)


class ModbusDevice:
    """`words` holds the registers by address. `react` runs after each write."""

    def __init__(self, words, react=lambda: None):
        self.words, self.react, self.port = words, react, 0
        self.coils, self.writes = {}, []
        self.refusing = self.garbling = False

    async def _access(self, code, first, address, count, registers, values):
        if code in WRITES and values is not None:
            if self.refusing:
                return ExcCodes.ILLEGAL_VALUE
            self.writes.append((address, list(values)))
            (self.coils if code in (5, 15) else self.words).update(enumerate(values, address))
            self.react()
        elif code not in WRITES:
            if any(at not in self.words for at in range(address, address + count)):
                return ExcCodes.ILLEGAL_ADDRESS
            registers[address - first : address - first + count] = [
                self.words[address + n] for n in range(count)
            ]
        return None

    def _on_the_wire(self, sending, packet):
        # The byte count promises more than follows.
        return packet[:8] + b"\xf0" + packet[9:] if sending and self.garbling else packet

    async def start(self):
        first, count = min(self.words), max(self.words) - min(self.words) + 1
        bits = [[SimData(0, count=16, values=False, datatype=DataType.BITS)] for _ in range(2)]
        registers = [[SimData(first, count=count, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
        device = SimDevice(1, (*bits, *registers), action=self._access)
        self._server = ModbusTcpServer(
            device, address=("127.0.0.1", self.port), trace_packet=self._on_the_wire
        )
        await self._server.serve_forever(background=True)
        self.port = self._server.transport.sockets[0].getsockname()[1]
        return self

    async def stop(self):
        await self._server.shutdown()

    def connector(self, **keys):
        return {"type": "modbus", "host": "127.0.0.1", "port": self.port, **keys}


class SunSpecDevice(ModbusDevice):
    """Points that are not given hold SunSpec's value for "not implemented". Values are unscaled."""

    def __init__(self, models, base=40000):
        super().__init__(dict(enumerate(struct.unpack(">2H", b"SunS"), base)))
        self._models, address = {}, base + 2
        for number, values in models.items():
            model = Model(number, address)
            for name, value in (values | {"L": model.len - 2}).items():
                model.points[name].value = value
            self._models[number] = address, model.len
            self._store(address, model)
            address += model.len
        self.words |= {address: 0xFFFF, address + 1: 0}

    def _store(self, address, model):
        data = model.get_mb()
        self.words.update(enumerate(struct.unpack(f">{len(data) // 2}H", data), address))

    def _model(self, number):
        address, length = self._models[number]
        data = struct.pack(f">{length}H", *(self.words[address + n] for n in range(length)))
        return Model(number, address, length - 2, data=data)

    def __getitem__(self, place):
        return self._model(place[0]).points[place[1]].cvalue

    def __setitem__(self, place, value):
        model = self._model(place[0])
        model.points[place[1]].cvalue = value
        self._store(model.model_addr, model)


def storage(revert_timer=0, percent=50):
    """An inverter with model 124, which runs within the window that its two rates leave."""
    rates = {"OutWRte": 10000, "InWRte": 10000, "InOutWRte_SF": -2, "InOutWRte_RvrtTms": revert_timer}
    control = {"WChaMax": 500, "WChaMax_SF": 1, "StorCtl_Mod": 0, "ChaState": 10 * percent, "ChaState_SF": -1}
    device = SunSpecDevice({1: {"Mn": "Test"}, 701: {}, 103: {"W": 0, "W_SF": 1}, 124: control | rates})

    def react():
        percent = min(max(0, -device[124, "InWRte"]), device[124, "OutWRte"])
        device[103, "W"] = percent / 100 * device[124, "WChaMax"] if device[124, "StorCtl_Mod"] == 3 else 0

    device.react = react
    return device
