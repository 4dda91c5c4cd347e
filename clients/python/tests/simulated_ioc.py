"""An IOC with two motor records, a plain setpoint and a scaler record that looks at a peak. Its argument is its prefix.

The records keep the rules of the real ones. Fields in lower case are not theirs: with those a test makes faults and
looks at what happened.
"""

import asyncio
import math
import socket
import sys
import time

import caproto
from caproto.asyncio import server

TICK_SECONDS = 0.005
MONITOR_RATE = 1e5
MENUS = {
    "SET": ("Use", "Set"),
    "SPMG": ("Stop", "Pause", "Move", "Go"),
    "DIR": ("Pos", "Neg"),
    "CNT": ("Done", "Count"),
}


def rate(x, y):
    return 2e3 + 1e5 * math.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.1)


class Field:
    """A write ends when the record has finished with it, and every field has the severity of its record."""

    def __init__(self, record, field, **options):
        super().__init__(**options)
        self.record, self.field, self.writes = record, field, 0

    async def read(self, data_type):
        self._data["value"] = self.record.values[self.field]
        await self.alarm.write(severity=int(self.record.severity))
        return await super().read(data_type)

    async def write(self, value, **_):
        value = self.preprocess_value(value)
        self.writes += 1
        try:
            await self.record.put(self.field, MENUS[self.field].index(value) if isinstance(value, str) else value)
        finally:
            self.writes -= 1


class Number(Field, caproto.ChannelDouble):
    pass


class Menu(Field, caproto.ChannelEnum):
    pass


class Record:
    def __init__(self, **defaults):
        self.__dict__.update(defaults={"severity": 0, **defaults}, values={})
        self.reset()

    def reset(self):
        self.values.update(self.defaults)

    def __getattr__(self, field):
        return self.values[field]

    def __setattr__(self, field, value):
        self.values[field] = value

    def channels(self, name):
        def channel(field):
            if field in MENUS:
                return Menu(self, field, value=0, enum_strings=MENUS[field])
            return Number(self, field, value=0.0)

        channels = {f"{name}.{field}": channel(field) for field in self.defaults}
        return {name: channels[f"{name}.VAL"], **channels}

    async def put(self, field, value):
        self.values[field] = value

    def tick(self, seconds):
        pass


async def until(condition):
    while not condition():
        await asyncio.sleep(TICK_SECONDS)


class Motor(Record):
    def __init__(self, limit):
        zeros = ("VAL", "RBV", "OFF", "DIR", "BDST", "SET", "STOP", "LVIO", "LLS", "HLS", "lowest", "highest")
        # What the motor drives is at `load`, which lags it by up to `play` as it comes down.
        zeros += ("play", "load")
        super().__init__(**dict.fromkeys(zeros, 0), DMOV=1, SPMG=3, VELO=100, LLM=-limit, HLM=limit, switch=math.inf)

    def reset(self):
        super().reset()
        self.legs = []

    async def put(self, field, value):
        if field == "VAL" and self.SET:
            shift = value - self.RBV
            self.values.update({name: self.values[name] + shift for name in ("OFF", "RBV", "LLM", "HLM")}, VAL=value)
        elif field == "VAL":
            self.aim(value)
            await until(lambda: self.DMOV)
        elif field == "STOP" or (field == "SPMG" and value == 0):
            self.values[field] = 0
            self.halt()
        else:
            self.values[field] = value

    def aim(self, target):
        """A move against the sign of the backlash goes past its target, and both legs must keep the soft limits."""
        backlash = -self.BDST if self.DIR else self.BDST
        legs = [target - backlash, target] if (target - self.RBV) * backlash < 0 else [target]
        has_limits = (self.LLM, self.HLM) != (0, 0)
        self.LVIO = int(has_limits and not all(self.LLM <= end <= self.HLM for end in legs))
        if not self.LVIO:
            self.VAL, self.legs = target, legs
            # Under Stop or Pause the target is kept for the next Go.
            self.DMOV = int(self.SPMG < 2)

    def halt(self):
        self.VAL, self.legs, self.DMOV = self.RBV, [], 1

    def tick(self, seconds):
        if not self.legs or self.SPMG < 2:
            return
        distance, step = self.legs[0] - self.RBV, self.VELO * seconds
        self.RBV = self.legs.pop(0) if abs(distance) <= step else self.RBV + math.copysign(step, distance)
        self.DMOV, self.HLS = int(not self.legs), int(self.switch <= self.RBV and distance > 0)
        if self.HLS:
            self.RBV = self.switch
            self.halt()
        self.load = min(max(self.load, self.RBV), self.RBV + self.play)
        self.lowest, self.highest = min(self.lowest, self.RBV), max(self.highest, self.RBV)


class Heater(Record):
    def __init__(self):
        super().__init__(VAL=0, RBV=0)

    async def put(self, field, value):
        self.values.update({"VAL": value, "RBV": value - 0.001} if field == "VAL" else {field: value})


class Scaler(Record):
    """S1 counts the clock, S2 the detector and S3 the monitor. Until its first count it is undefined, so INVALID."""

    def __init__(self, x, y):
        zeros = dict.fromkeys(("VAL", "CNT", "T", "S1", "S2", "S3", "fault"), 0)
        super().__init__(**zeros, TP=1, FREQ=1e7, severity=3, beam=1, ends_at=math.inf)
        self.motors = x, y

    async def put(self, field, value):
        if field == "CNT" and value and not self.CNT:
            self.values.update(T=0, S1=0, S2=0, S3=0, counts=0, dose=0, severity=self.fault)
        self.values[field] = value
        if field == "CNT":
            await until(lambda: not self.CNT)

    def tick(self, seconds):
        if not self.CNT:
            return
        end = min(self.TP, self.ends_at)
        now = min(self.T + seconds, end)
        dose = self.beam * (now - self.T)
        self.dose, self.counts = self.dose + dose, self.counts + dose * rate(*(motor.load for motor in self.motors))
        self.T, self.S1, self.CNT = now, round(now * self.FREQ), int(now < end)
        self.S2, self.S3 = round(self.counts), round(self.dose * MONITOR_RATE)


class Reset(Record):
    def __init__(self, records):
        super().__init__(VAL=0)
        self.records = records

    async def put(self, field, value):
        for record in self.records:
            record.reset()


class Circuit(server.VirtualCircuit):
    async def _process_command(self, command):
        # An IOC reads nothing more from a client that asks for a report on a channel that still owes it one.
        if isinstance(command, caproto.WriteNotifyRequest):
            channel, field = self._get_db_entry_from_command(command)
            if getattr(channel, "has_asked", False):
                await until(lambda: not field.writes)
            channel.has_asked = True
        return await super()._process_command(command)


class Context(server.Context):
    CircuitClass = Circuit

    async def server_accept_loop(self, sock):
        # As in a real IOC. Otherwise an answer that follows a report waits 40 ms for an acknowledgement.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await super().server_accept_loop(sock)


async def announce(_library):
    print("ready", flush=True)


async def serve(prefix):
    m1, m2 = Motor(1), Motor(2)
    records = {"m1": m1, "m2": m2, "heater": Heater(), "scaler": Scaler(m1, m2)}
    records["reset"] = Reset(list(records.values()))
    channels = {name: it for key, record in records.items() for name, it in record.channels(prefix + key).items()}
    # By this name, the scaler stands for a detector of any other kind.
    channels[f"{prefix}acquire"] = channels[f"{prefix}scaler.CNT"]
    serving, last = asyncio.create_task(Context(channels, ["127.0.0.1"]).run(startup_hook=announce)), time.monotonic()
    while not serving.done():
        await asyncio.sleep(TICK_SECONDS)
        now = time.monotonic()
        for record in records.values():
            record.tick(now - last)
        last = now
    serving.result()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1]))
