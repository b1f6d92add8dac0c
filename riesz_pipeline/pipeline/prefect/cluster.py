"""Prefect's Dask runner, held to the scheduler that the user named."""

from functools import cached_property
from typing import Any

from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient


class AtAddress(DaskTaskRunner):
    """The plain runner prefers any client that the caller happens to have open."""

    @cached_property
    def client(self) -> PrefectDaskClient:
        """Opened on first use."""
        return PrefectDaskClient(self.address, set_as_default=False)

    def __exit__(self, *details: Any) -> None:
        if "client" in self.__dict__:
            self.__dict__.pop("client").close()
        super().__exit__(*details)
