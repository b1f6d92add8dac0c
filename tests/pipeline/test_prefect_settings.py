"""The short cut to Prefect's settings against Prefect's own answer, in fresh processes."""

import os
import subprocess
import sys

import pytest

URL = "http://127.0.0.1:1/api"
CODE = """
import sys
from riesz_pipeline.pipeline import launch
from riesz_pipeline.pipeline.prefect import settings as prefect_settings
found = prefect_settings.api_url(), prefect_settings.home()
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
def test_a_configured_server_is_found_and_otherwise_nothing_heavy_is_imported(tmp_path, file, text):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text)
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT")}
    env["HOME"] = str(tmp_path)
    run = subprocess.run([sys.executable, "-c", CODE], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout.split() == ([URL, "True"] if URL in text else ["None", "False"])
