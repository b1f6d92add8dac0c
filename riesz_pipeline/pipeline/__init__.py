"""The task graph, the checkpoint store and the Prefect flow."""

import os

# Users hold patient data, so nothing reports home unless they ask it to. Prefect reads these on import.
_PRIVATE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}


for _name, _value in _PRIVATE.items():
    os.environ.setdefault(_name, _value)
