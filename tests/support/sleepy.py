"""A small network whose cells draw power, with tasks that come and go."""

from support.series import EDGE

TABLE = {"idle_w": 0.3, "sleep_w": 0.1, "server_j_per_cycle": 1e-11}
SLEEPY = EDGE.replace(
    {
        "topology": {"mvnos": 2, "ues_per_mvno": 3, "inps": 2, "sbs_per_inp": 2, "area_m": 200},
        "infrastructure": TABLE,
    }
)
OVER_TIME = {
    "periods.count": 5,
    "periods.task_chance": 0.3,
    "periods.interval_s": 0.4,
    "infrastructure.wake_j": 0.02,
}
