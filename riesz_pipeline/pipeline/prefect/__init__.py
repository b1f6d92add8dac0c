"""All that imports Prefect: the flows, their tasks, and the local server."""
