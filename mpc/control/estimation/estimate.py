"""The estimator's result for one scan."""

from dataclasses import dataclass

from mpc.control.signals import Measurements
from mpc.units import Array, Mask


@dataclass(frozen=True, eq=False)
class Estimate:
    """The field at one scan, in SI units.

    `measured` has NaN for each value that was rejected. In the other fields the model has filled the gaps.
    """

    measured: Measurements
    flow: Array  # per pump
    lift: Array  # per pump
    speed: Array  # per pump; by its curve where there is no feedback
    head: Array  # per point
    modelled_head: Array  # by the corrected model
    uncorrected_head: Array  # by the site file's model alone
    running: Mask  # per pump
    flow_contradicts_setting: Mask  # per pump; set only where there is no speed to compare
    available: Mask  # per pump: neither tripped nor in local control
    power: float  # of all pumps
    demand: float  # all demands together
    volume: Array  # per tank
    outlet_head: Array  # per outlet
    outlet_flow: Array  # per outlet
    pressure: Array  # per junction with a limit
    pipe_flow: Array  # per pipe, by the model
    is_draining: bool = False  # the pipes draw on an empty tank, and have lost their pressure
