"""How much one request, one session and all sessions may ask. The scans share the server's event loop."""

from collections.abc import Sized

from mpc.opcua.statuses import service_fault

# Announced under these names in Server.ServerCapabilities.OperationLimits.
OPERATIONS = {
    "MaxNodesPerRead": 5000,
    "MaxNodesPerWrite": 1000,
    "MaxNodesPerMethodCall": 250,
    "MaxNodesPerBrowse": 250,
    "MaxNodesPerTranslateBrowsePathsToNodeIds": 1000,
    "MaxMonitoredItemsPerCall": 5000,
}
SUBSCRIPTIONS = 200
SUBSCRIPTIONS_PER_SESSION = 50
MONITORED_ITEMS = 20_000
MONITORED_ITEMS_PER_SESSION = 5000
QUEUE_SIZE = 1000
NOTIFICATIONS_PER_MESSAGE = 1000
UNACKNOWLEDGED_MESSAGES = 100
FASTEST_PUBLISHING_MS = 100.0
SLOWEST_INTERVAL_MS = 3_600_000.0
CONTINUATION_POINTS = 100
REFERENCES_PER_BROWSE = 5000


def check_count(operations: Sized | None, limit: str = "MaxMonitoredItemsPerCall") -> None:
    if not operations:
        raise service_fault("BadNothingToDo")
    if len(operations) > OPERATIONS[limit]:
        raise service_fault("BadTooManyOperations")
