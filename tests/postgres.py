"""A PostgreSQL server on loopback, from the programs that the system has."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.processes import background, free_port, wait_for

# Debian keeps the server's programs off the path.
INITDB = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)


@contextmanager
def postgres(password, script):
    """The URL of a new database in which the script has run. Its one user is `postgres`."""
    assert INITDB, "PostgreSQL is not installed"
    programs, port = Path(INITDB).resolve().parent, str(free_port())
    url = f"postgresql://postgres:{password}@127.0.0.1:{port}/postgres"
    with tempfile.TemporaryDirectory() as folder:
        owner = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(folder, "nobody")
            owner["user"] = "nobody"
        Path(folder, "password").write_text(password)
        create = ["data", "--username=postgres", "--auth=scram-sha-256", "--pwfile=password", "--no-sync"]
        subprocess.run([programs / "initdb", *create], check=True, **owner)
        serve = ["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""]
        with background(programs / "postgres", *serve, **owner) as server:
            wait_for(lambda: subprocess.call([programs / "pg_isready", "-q", "-d", url]) == 0, server)
            subprocess.run([programs / "psql", "-X", "-c", script, url], check=True)
            try:
                yield url
            finally:
                # A killed server leaves its shared memory behind.
                subprocess.run([programs / "pg_ctl", "stop", "-D", "data"], check=True, **owner)
