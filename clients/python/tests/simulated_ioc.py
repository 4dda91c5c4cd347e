"""An IOC of caproto's: two of its simulated motor records, a plain setpoint, and a scaler that looks at a peak."""

import math

from caproto.ioc_examples.fake_motor_record import FakeMotor
from caproto.server import PVGroup, SubGroup, pvproperty, run


def rate(x, y):
    return 2e3 + 1e5 * math.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.1)


class Beamline(PVGroup):
    m1 = SubGroup(FakeMotor, velocity=100.0, user_limits=(-1.0, 1.0), tick_rate_hz=100.0, prefix="m1")
    m2 = SubGroup(FakeMotor, velocity=100.0, user_limits=(-2.0, 2.0), tick_rate_hz=100.0, prefix="m2")
    heater = pvproperty(value=0.0)
    temperature = pvproperty(value=0.0)
    beam = pvproperty(value=1.0)
    preset = pvproperty(value=1.0)
    counts = pvproperty(value=0.0)
    monitor = pvproperty(value=0.0)
    count = pvproperty(value=0)

    @heater.putter
    async def heater(self, instance, value):
        await self.temperature.write(value - 0.001)

    @count.putter
    async def count(self, instance, value):
        x, y = (motor.motor.field_inst.user_readback_value.value for motor in (self.m1, self.m2))
        dose = self.beam.value * self.preset.value
        await self.counts.write(round(dose * rate(x, y)))
        await self.monitor.write(round(dose * 1e5))
        return 0


if __name__ == "__main__":
    run(Beamline(prefix="sim:").pvdb, interfaces=["127.0.0.1"])
