"""The one function that the R package `catebands` calls.

Only raw bytes cross: a JSON document, then the buffers that it refers to by position. reticulate's
own conversions corrupt missing values, and its older versions fail with NumPy 2.
"""

import json
import warnings
from typing import Any

from hdcate._errors import HdcateWarning, InputError, message_of
from hdcate._r.actions import ACTIONS
from hdcate._r.from_r import Decoder
from hdcate._r.to_r import Encoder
from hdcate._r.wording import in_r

# Raise it here and in r_bridge/R/engine.R when a message changes its meaning.
PROTOCOL = 2


def answer(message: list[Any]) -> list[bytearray]:
    """Never raises: errors and warnings go back as data, so that R shows no traceback."""
    encoder = Encoder()
    reply: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HdcateWarning)
        try:
            reply["value"] = encoder.encode(_act(json.loads(message[0]), message[1:]))
        except Exception as error:
            reply["error"] = _condition(error)
    reply["warnings"] = [_condition(warning.message) for warning in caught]
    return [bytearray(json.dumps(reply, allow_nan=False).encode()), *encoder.buffers]


def _act(request: dict[str, Any], buffers: list[Any]) -> Any:
    if request["protocol"] != PROTOCOL:
        raise InputError(
            "This catebands and this engine come from different releases. Install both from the "
            "same copy of the project."
        )
    return ACTIONS[request["action"]](**Decoder(buffers).decode(request["arguments"]))


def _condition(raised: Any) -> dict[str, Any]:
    ours = [kind.__name__ for kind in type(raised).__mro__ if kind.__module__.startswith("hdcate")]
    text = message_of(raised).worded(in_r) if ours else f"{type(raised).__name__}: {raised}"
    return {"message": text, "classes": ours}
