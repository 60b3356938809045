"""One small market of each kind that the full LP must take."""

from tests.markets import UNIFORM, uniform_between

RIVALS = [  # no two scores tie, so one allocation is optimal
    {"name": "a", "cost": uniform_between(10, 41.3), "value": uniform_between(13, 70.17)},
    {"name": "b", "cost": {"points": [12, 21, 33], "probs": [0.3, 0.1, 0.6]}, "value": uniform_between(8, 55)},
]


def normal(mean, sd):
    return {"dist": "normal", "mean": mean, "sd": sd}


MANY_KINDS = {
    "millions": {"sellers": [{"cost": uniform_between(2e6, 5e6), "value": uniform_between(1e6, 9e6), "count": 2}]},
    "commission": {"sellers": RIVALS, "commission": 0.2, "objective": {"buyer": 1, "seller": 0.5, "platform": 3}},
    "unbounded": {"sellers": [{"cost": normal(5e4, 1e4), "value": normal(7e4, 2e4), "count": 2}]},
    "bottomless": {"sellers": [{"cost": normal(-50, 20), "value": normal(-20, 20)}], "gatekeeping": False},
    "logit": {"sellers": [{"cost": UNIFORM, "value": 1, "count": 2}], "values": {"logit": {"scale": 0.3}}},
    "shared": {"sellers": RIVALS, "values": {"shared": normal(0, 5)}},
}
