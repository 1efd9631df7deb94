"""Every kind of limit. A new one needs its file, and a line here."""

from mpc.planning.conditions import Conditions
from mpc.planning.limits.blend import Blend
from mpc.planning.limits.demand import Demand
from mpc.planning.limits.group_flow import GroupFlow
from mpc.planning.limits.group_volume import GroupVolume, PermitPace
from mpc.planning.limits.head_difference import HeadDifference
from mpc.planning.limits.heads import MaxHead, MinHead
from mpc.planning.limits.idle import MaxIdle
from mpc.planning.limits.kind import Kind
from mpc.planning.limits.pressure import MaxPressure, MinPressure
from mpc.planning.limits.pump_rule import PumpRule
from mpc.planning.limits.run_times import MinRest, MinRun
from mpc.planning.limits.starts import MaxStarts
from mpc.planning.limits.steady_flow import FlowChange, GroupMinFlow
from mpc.planning.limits.storage import StorageFinal, StorageMax, StorageMin
from mpc.planning.limits.well_flow import WellFlow

KINDS: dict[str, Kind] = {
    kind.name: kind()
    for kind in (
        MinHead,
        MaxHead,
        WellFlow,
        HeadDifference,
        Blend,
        GroupFlow,
        GroupVolume,
        MaxPressure,
        Demand,
        StorageMin,
        StorageMax,
        MinPressure,
        GroupMinFlow,
        FlowChange,
        StorageFinal,
        PermitPace,
    )
}
PUMP_RULES: dict[str, type[PumpRule]] = {rule.name: rule for rule in (MinRun, MinRest, MaxStarts, MaxIdle)}


def pump_rules(now: Conditions) -> list[PumpRule]:
    """The rules on starts and stops that the site has."""
    return [rule(now) for rule in PUMP_RULES.values() if rule.applies(now.site)]
