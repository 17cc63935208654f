"""Makes the standard Server object tell the truth: its status, its limits, and nothing that it lacks."""

from asyncua import Server, ua

from microgrid_gateway import __version__
from microgrid_gateway.gateway.clock import Clock

from . import event_filter, history, limits
from .overrides.standard_nodes import remove

PRODUCT = "microgrid-gateway"
_IDS, _TYPE = ua.ObjectIds, ua.VariantType

_CAPABILITIES = "Server_ServerCapabilities_"
_OPERATIONS = _CAPABILITIES + "OperationLimits_"
_HISTORY = "HistoryServerCapabilities_"

# Optional parts of the standard that this server does not have.
_ABSENT = (
    *("Aliases", "Locations", "Dictionaries", "Quantities", "Resources", "ServerLog"),
    *("PublishSubscribe", "ServerConfiguration", "DefaultHAConfiguration", "DefaultHEConfiguration"),
    *("Server_UrisVersion", "Server_EstimatedReturnTime", "Server_LocalTime", "Server_Namespaces"),
    *("Server_GetMonitoredItems", "Server_ResendData", "Server_SetSubscriptionDurable"),
    *("Server_RequestServerStateChange", "Server_ServerRedundancy_RedundantServerArray"),
    *(
        _CAPABILITIES + name
        for name in ("RoleSet", "MaxArrayLength", "MaxStringLength", "MaxByteStringLength")
    ),
    *(
        f"{_OPERATIONS}MaxNodesPer{name}"
        for name in ("HistoryReadEvents", "HistoryUpdateData", "HistoryUpdateEvents", "NodeManagement")
    ),
)
_NO_DIAGNOSTICS = (
    "ServerDiagnosticsSummary",
    "SamplingIntervalDiagnosticsArray",
    "SubscriptionDiagnosticsArray",
    "SessionsDiagnosticsSummary_SessionDiagnosticsArray",
    "SessionsDiagnosticsSummary_SessionSecurityDiagnosticsArray",
)
_COUNTS = {
    _CAPABILITIES + "MaxSessions": limits.MAX_SESSIONS,
    _CAPABILITIES + "MaxSubscriptions": limits.MAX_SUBSCRIPTIONS,
    _CAPABILITIES + "MaxSubscriptionsPerSession": limits.MAX_SUBSCRIPTIONS_PER_SESSION,
    _CAPABILITIES + "MaxMonitoredItems": limits.MAX_MONITORED_ITEMS,
    _CAPABILITIES + "MaxMonitoredItemsPerSubscription": limits.MAX_MONITORED_ITEMS_PER_SESSION,
    _CAPABILITIES + "MaxMonitoredItemsQueueSize": limits.MAX_QUEUE_SIZE,
    _CAPABILITIES + "MaxSelectClauseParameters": event_filter.MAX_SELECT_CLAUSES,
    _CAPABILITIES + "MaxWhereClauseParameters": event_filter.MAX_WHERE_OPERANDS,
    _OPERATIONS + "MaxNodesPerRead": limits.MAX_NODES_PER_READ,
    _OPERATIONS + "MaxNodesPerRegisterNodes": limits.MAX_NODES_PER_READ,
    _OPERATIONS + "MaxNodesPerWrite": limits.MAX_NODES_PER_WRITE,
    _OPERATIONS + "MaxNodesPerBrowse": limits.MAX_NODES_PER_BROWSE,
    _OPERATIONS + "MaxNodesPerTranslateBrowsePathsToNodeIds": limits.MAX_NODES_PER_TRANSLATE,
    _OPERATIONS + "MaxNodesPerMethodCall": limits.MAX_NODES_PER_METHOD_CALL,
    _OPERATIONS + "MaxNodesPerHistoryReadData": limits.MAX_NODES_PER_HISTORY_READ,
    _OPERATIONS + "MaxMonitoredItemsPerCall": limits.MAX_MONITORED_ITEMS_PER_CALL,
    _HISTORY + "MaxReturnDataValues": history.MAX_VALUES,
    _HISTORY + "MaxReturnEventValues": 0,
    "Server_ServerStatus_SecondsTillShutdown": 0,
}
_NO_LIMIT = ("Browse", "Query", "History")
_NO_HISTORY = (
    *("AccessHistoryEvents", "InsertData", "ReplaceData", "UpdateData", "DeleteRaw", "DeleteAtTime"),
    *("InsertEvent", "ReplaceEvent", "UpdateEvent", "DeleteEvent", "InsertAnnotation"),
)
_VALUES = {
    **{name: ua.Variant(count, _TYPE.UInt32) for name, count in _COUNTS.items()},
    **{f"{_CAPABILITIES}Max{name}ContinuationPoints": ua.Variant(0, _TYPE.UInt16) for name in _NO_LIMIT},
    **{f"{_HISTORY}{name}Capability": ua.Variant(False) for name in _NO_HISTORY},
    _HISTORY + "AccessHistoryDataCapability": ua.Variant(True),
    _HISTORY + "ServerTimestampSupported": ua.Variant(False),
    # No profile is claimed, as none has been tested.
    _CAPABILITIES + "ServerProfileArray": ua.Variant([], _TYPE.String),
    _CAPABILITIES + "ConformanceUnits": ua.Variant([], _TYPE.QualifiedName),
    _CAPABILITIES + "SoftwareCertificates": ua.Variant([], _TYPE.ExtensionObject),
    _CAPABILITIES + "LocaleIdArray": ua.Variant(["en"]),
    _CAPABILITIES + "MinSupportedSampleRate": ua.Variant(0.0),
    "Server_Auditing": ua.Variant(False),  # the audit log is no stream of OPC UA events
    "Server_ServerDiagnostics_EnabledFlag": ua.Variant(False),
    "Server_ServerRedundancy_RedundancySupport": ua.Variant(ua.RedundancySupport.None_, _TYPE.Int32),
    "Server_ServerStatus_ShutdownReason": ua.Variant(ua.LocalizedText()),
}


async def describe_server(server: Server, site_name: str, clock: Clock) -> None:
    server.set_server_name(f"{PRODUCT} at {site_name}")
    server.product_uri, server.application_type = f"urn:{PRODUCT}", ua.ApplicationType.Server
    unknown = ua.get_win_epoch()
    await server.set_build_info(server.product_uri, PRODUCT, PRODUCT, __version__, __version__, unknown)

    space, now = server.iserver.aspace, clock.now()
    remove(space, *(getattr(_IDS, name) for name in _ABSENT))
    values = {name: ua.DataValue(value, ua.StatusCode(), now, now) for name, value in _VALUES.items()}
    for name in _NO_DIAGNOSTICS:
        values[f"Server_ServerDiagnostics_{name}"] = ua.DataValue(
            None, ua.StatusCode("BadNotReadable"), now, now
        )
    for name, value in values.items():
        (
            await space.write_attribute_value(ua.NodeId(getattr(_IDS, name)), ua.AttributeIds.Value, value)
        ).check()
