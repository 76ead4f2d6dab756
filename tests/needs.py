"""What a test needs of the machine."""

import os

import pytest


def require(condition: object, reason: str) -> None:
    """Skip unless `condition` holds. In CI, where nothing may be missing, fail instead."""
    if condition:
        return
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"CI must not skip this: {reason}", pytrace=False)
    pytest.skip(reason, allow_module_level=True)
