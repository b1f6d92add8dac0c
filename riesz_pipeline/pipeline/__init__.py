"""The entry points, and the Prefect flow."""
