"""Signed payloads: HMAC-SHA256 over the topic and the canonical JSON (docs/topics.md)."""

import hashlib
import hmac
import json
from collections.abc import Mapping
from typing import Any

MAX_PAYLOAD_BYTES = 4096


def _digest(key: bytes, topic: str, payload: Mapping[str, object]) -> str:
    body = json.dumps({k: v for k, v in payload.items() if k != "sig"}, sort_keys=True, separators=(",", ":"))
    return hmac.new(key, f"{topic}\n{body}".encode(), hashlib.sha256).hexdigest()


def signed(key: bytes, topic: str, payload: Mapping[str, object]) -> dict[str, object]:
    return {**payload, "sig": _digest(key, topic, payload)}


def parsed(data: bytes) -> dict[str, Any] | None:
    """The JSON object in a payload, or None if there is none."""
    try:
        payload = json.loads(data) if len(data) <= MAX_PAYLOAD_BYTES else None
    except (ValueError, RecursionError):
        return None
    return payload if isinstance(payload, dict) else None


def genuine(key: bytes, topic: str, payload: Mapping[str, object]) -> bool:
    signature = payload.get("sig")
    if not isinstance(signature, str) or not signature.isascii():
        return False
    try:
        return hmac.compare_digest(signature, _digest(key, topic, payload))
    except RecursionError:
        return False
