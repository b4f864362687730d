"""A practice EPICS server on loopback, with LAB:temperature and LAB:shutter."""

import logging
import os

from caproto.server import PVGroup, pvproperty, run


class Lab(PVGroup):
    temperature = pvproperty(value=21.5, units="degC", precision=2)
    shutter = pvproperty(value=1, doc="1 is open, 0 is closed")


def is_no_lost_beacon(record):
    """Beacons go to a repeater, and the PVs work just as well without one."""
    return not str(record.msg).startswith("Failed to send beacon")


async def announce(library):
    print(f"Serving {' and '.join(lab.pvdb)} on 127.0.0.1.", flush=True)


if __name__ == "__main__":
    # By default, EPICS announces itself to the whole network.
    os.environ["EPICS_CAS_AUTO_BEACON_ADDR_LIST"] = "NO"
    os.environ["EPICS_CAS_BEACON_ADDR_LIST"] = "127.0.0.1"
    logging.getLogger("caproto.ctx").addFilter(is_no_lost_beacon)
    lab = Lab(prefix="LAB:")
    run(lab.pvdb, interfaces=["127.0.0.1"], startup_hook=announce)
