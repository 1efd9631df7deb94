"""Every kind of limit. A new one needs its file, and a line here."""

from mpc.planning.limits.demand import Demand
from mpc.planning.limits.group_flow import GroupFlow
from mpc.planning.limits.group_volume import GroupVolume
from mpc.planning.limits.head_difference import HeadDifference
from mpc.planning.limits.heads import MaxHead, MinHead
from mpc.planning.limits.kind import Kind
from mpc.planning.limits.pressure import MaxPressure, MinPressure
from mpc.planning.limits.storage import StorageFinal, StorageMax, StorageMin
from mpc.planning.limits.well_flow import WellFlow

KINDS: dict[str, Kind] = {
    kind.name: kind()
    for kind in (
        MinHead,
        MaxHead,
        WellFlow,
        HeadDifference,
        GroupFlow,
        GroupVolume,
        MaxPressure,
        Demand,
        StorageMin,
        StorageMax,
        MinPressure,
        StorageFinal,
    )
}
