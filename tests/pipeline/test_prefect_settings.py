"""What another process tells us of Prefect's settings, against Prefect's answer in this one."""

import os
import subprocess
import sys

import pytest

URL = "http://127.0.0.1:1/api"
CODE = """
import sys
from riesz_pipeline.pipeline.prefect import launch, settings
found = settings.url_and_home()
print(found[0], bool({"prefect", "numpy"} & set(sys.modules)))
from prefect.settings import get_current_settings
assert found == (get_current_settings().api.url, get_current_settings().home)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("pyproject.toml", "[project]\ndependencies = ['prefect']"),
        ("pyproject.toml", f"[tool]\nprefect.api.url = '{URL}'"),
        ("prefect.toml", f"api.url = '{URL}'"),
        (".env", f"PREFECT_API_URL={URL}"),
        (".prefect/profiles.toml", f"active = 'own'\n[profiles.own]\nPREFECT_API_URL = '{URL}'"),
    ],
)
def test_a_configured_server_is_found_and_nothing_heavy_is_imported(tmp_path, file, text):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text)
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT")}
    env["HOME"] = str(tmp_path)
    run = subprocess.run([sys.executable, "-c", CODE], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout.split() == [URL if URL in text else "None", "False"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "module", ["stages", "pipeline.api", "pipeline.flow", "pipeline.prefect.server_process"]
)
def test_nothing_reports_home_unless_asked(tmp_path, module):
    code = (
        f"import os, riesz_pipeline.{module}\n"
        "assert os.environ['DO_NOT_TRACK'] == '1'\n"
        "from prefect.settings import get_current_settings\n"
        "settings = get_current_settings()\n"
        "assert not (settings.server.analytics_enabled or settings.cloud.enable_orchestration_telemetry)"
    )
    env = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT", "DO_NOT"))}
    # Prefect's client also keeps quiet under CI, so even a failure of this test sends nothing.
    env |= {"HOME": str(tmp_path), "CI": "true"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, check=True)
