"""Starting points for `greenmec init --preset`: each key's value, and where it comes from."""

from typing import Any

_ASSUMED = "assumed; set your own"
Preset = dict[str, tuple[Any, str]]

PRESETS: dict[str, Preset] = {
    "paper": {},
    "3gpp-umi": {
        "radio.model": ("3gpp-umi", "3GPP TR 38.901, urban micro street canyon"),
        "radio.carrier_hz": ("3.5 GHz", "assumed: the usual 5G mid band"),
        "radio.sbs_height_m": ("10 m", "TR 38.901"),
        "radio.ue_height_m": ("1.5 m", "TR 38.901"),
        "radio.bandwidth_hz": ("20 MHz", "ITU-R M.2412, dense urban; change noise_w with it"),
        "radio.noise_w": ("-96 dBm", "-174 dBm/Hz over 20 MHz, and a 5 dB noise figure (M.2412)"),
        "radio.interference_w": (0.0, "assumed: the SBSs use separate channels"),
        "radio.power_min_w": ("-40 dBm", "3GPP TS 38.101-1, 6.3.1"),
        "radio.power_max_w": ("23 dBm", "a phone of power class 3"),
        "radio.uplink_s": ("50 ms", "as in the paper"),
        "task.bits": ("2 Mbit", _ASSUMED),
        "task.local_j_per_bit": ("20 nJ/bit", "as in the paper"),
        "task.min_throughput_bits": (0.0, "no floor on all offloaded bits together"),
        "topology.placement": ("uniform", "along streets, and not around one centre"),
        "algorithm.method": ("pricing", '"admm" wastes energy where tasks fit at a low power'),
    },
}
PRESETS["edge"] = PRESETS["3gpp-umi"] | {
    "radio.uplink_s": ("100 ms", "assumed: a period, and the longest deadline"),
    "task.bits": ("200 kbit", _ASSUMED),
    "task.local_j_per_bit": (0.0, "none: compute.kappa gives the cost of local computing"),
    "compute.cycles_per_bit": ([200, 1000], _ASSUMED),
    "compute.deadline_s": (["40 ms", "100 ms"], _ASSUMED),
    "compute.cpu_hz": (["1 GHz", "2.5 GHz"], _ASSUMED),
    "compute.kappa": (1e-28, "assumed: 0.8 W at 2 GHz"),
    "compute.server_hz": (["2 GHz", "6 GHz"], _ASSUMED),
    "algorithm.method": ("bidding", "the built-in method that solves [compute]"),
}
