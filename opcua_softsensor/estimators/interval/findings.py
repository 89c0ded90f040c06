"""The ways in which an assumption shows itself broken, and what users are told."""

from enum import IntEnum

_AGAIN = "the intervals started again from their widest"
_SET_ASIDE = "reading was beyond what its bounds allow and was set aside; check the probe and its bounds"
_OUTSIDE = (
    "lay outside its interval, which now covers both; withdraw the result if it is wrong, "
    "or else check the parameters and their bounds"
)


class Finding(IntEnum):
    """Of several at once, the last is shown."""

    NONE = 0
    NITRATE_SPIKE = 1
    BIOMASS_SPIKE = 2
    EMPTY = 3
    GROWTH = 4
    BIOMASS_JUMP = 5
    NITRATE_FALL = 6
    NITRATE_RISE = 7
    LAB_NITRATE = 8
    LAB_BIOMASS = 9
    LAB_NITROGEN = 10
    LAB_LIPID = 11
    LAB_CARBOHYDRATE = 12


SPIKES = (Finding.NITRATE_SPIKE, Finding.BIOMASS_SPIKE)
WAITING = "waiting for a first value of both nitrate and biomass"
REASONS = {
    Finding.NITRATE_SPIKE: f"a nitrate {_SET_ASIDE}",
    Finding.BIOMASS_SPIKE: f"a biomass {_SET_ASIDE}",
    Finding.EMPTY: f"no quota fitted all the bounds, so {_AGAIN}; check the parameters, feed_nitrate and their bounds",
    Finding.GROWTH: f"biomass left the range that growth allows, so {_AGAIN}; check the inputs, mu_t and their bounds",
    Finding.BIOMASS_JUMP: f"biomass changed faster than is possible, so {_AGAIN}; check the probe and its bounds",
    Finding.NITRATE_FALL: f"nitrate fell faster than limit.uptake allows, so {_AGAIN}; check the probe and its bounds",
    Finding.NITRATE_RISE: (
        f"nitrate rose by more than the feed explains, so {_AGAIN}; declare any pulse, or check the probe's bounds"
    ),
    Finding.LAB_NITRATE: f"a laboratory nitrate {_OUTSIDE}",
    Finding.LAB_BIOMASS: f"a laboratory biomass {_OUTSIDE}",
    Finding.LAB_NITROGEN: f"a laboratory nitrogen_quota {_OUTSIDE}",
    Finding.LAB_LIPID: f"a laboratory lipid_quota {_OUTSIDE}",
    Finding.LAB_CARBOHYDRATE: f"a laboratory carbohydrate_quota {_OUTSIDE}",
}
