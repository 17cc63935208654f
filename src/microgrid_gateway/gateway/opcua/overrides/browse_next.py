"""asyncua does not pass BrowseNext on to the session. Importing this module makes it."""

from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

_REQUEST = ua.NodeId(ua.ObjectIds.BrowseNextRequest_Encoding_DefaultBinary)
_stock = UaProcessor._process_message


async def _process_message(
    self: UaProcessor, type_id: ua.NodeId, header: Any, sequence: Any, body: Any
) -> Any:
    """asyncua finds that it lacks a service only after its checks of the session, so those all apply."""
    try:
        return await _stock(self, type_id, header, sequence, body)
    except ServiceError as error:
        if type_id != _REQUEST or error.code != ua.StatusCodes.BadServiceUnsupported:
            raise
    response = ua.BrowseNextResponse()
    request = struct_from_binary(ua.BrowseNextParameters, body)
    response.Parameters.Results = await self.session.browse_next(request)
    self.send_response(header.RequestHandle, sequence, response)
    return True


UaProcessor._process_message = _process_message
