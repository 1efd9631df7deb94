"""OPC UA status codes, without the flags that a server may add to them."""

from asyncua import ua

_CODE_BITS = 0xFFFF0000  # the lower half holds flags, such as a transmitter's limit bits (Part 4, StatusCode)


def plain_status(code: int) -> ua.StatusCode:
    return ua.StatusCode(code & _CODE_BITS)


def status_of(value: ua.DataValue) -> ua.StatusCode:
    """A value's status. One that is left out means Good."""
    return plain_status(value.StatusCode.value) if value.StatusCode else ua.StatusCode()


def content(value: ua.DataValue) -> object:
    """The value if its status is Good, or else None."""
    return value.Value.Value if value.Value and status_of(value).is_good() else None


def in_words(status: ua.StatusCode) -> str:
    if status.value not in ua.status_codes.code_to_name_doc:
        return f"{status.name} (the server's own code 0x{status.value:08X})"
    return f"{status.name} ({status.doc.rstrip('.')})"


def service_fault(name: str) -> Exception:
    """What a server raises to refuse a whole request with the status of this name."""
    error: Exception = ua.UaStatusCodeError(ua.StatusCode(name).value)
    return error
