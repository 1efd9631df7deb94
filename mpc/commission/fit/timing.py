"""What a row's time says about its flow and its head. Logs differ, and seldom tell."""

from enum import Enum


class Timing(Enum):
    """By the words of `--timing`."""

    BEFORE = "before"
    AFTER = "after"
    HELD = "held"
    SNAPSHOTS = "snapshots"
    MEANS = "means"
    FLOW_MEANS_FROM = "flow_means_from"
    FLOW_MEANS_UNTIL = "flow_means_until"

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]

    @property
    def looks_back(self) -> bool:
        """Whether a row's flow is that since the row before."""
        return self in (Timing.HELD, Timing.FLOW_MEANS_UNTIL)

    @property
    def flow_follows_head(self) -> bool:
        """Whether a row's head belongs to the flow of the row before."""
        return self in (Timing.BEFORE, Timing.FLOW_MEANS_FROM)

    @property
    def has_mean_flows(self) -> bool:
        return self in (Timing.MEANS, Timing.FLOW_MEANS_FROM, Timing.FLOW_MEANS_UNTIL)


_MEANINGS = {
    Timing.BEFORE: "a row's head is read just before its flow begins",
    Timing.AFTER: "a row's head is read just after its flow begins",
    Timing.HELD: "a row's flow has held since the row before",
    Timing.SNAPSHOTS: "flows and heads are snapshots, and pumps switch between rows",
    Timing.MEANS: "flows and heads are means over each row",
    Timing.FLOW_MEANS_FROM: "heads are snapshots, and flows are means until the next row",
    Timing.FLOW_MEANS_UNTIL: "heads are snapshots, and flows are means since the row before",
}
