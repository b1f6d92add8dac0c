"""A file, a folder, a glob or a Delta table at an fsspec URL. Credentials come from the environment."""

from dataclasses import replace
from typing import Any

import xxhash

from riesz_pipeline.data import lakes
from riesz_pipeline.data.archives import File, Remote
from riesz_pipeline.data.files import read_file
from riesz_pipeline.data.several_files import is_pattern, read_folder, read_matches
from riesz_pipeline.data.source import Names, Source
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import described


def read_url(url: str, wanted: Names, options: Read) -> Source:
    """Its version is the store's own tag for the file, or a hash of the tags of several."""
    import fsspec

    try:
        files, path = fsspec.core.url_to_fs(url, use_listings_cache=False)
    except (ValueError, ImportError) as error:
        raise Refusal(f"data: can't open '{url}': {error}") from None
    try:
        return _read(files, path, url, wanted, options)
    except FileNotFoundError:
        raise Refusal(f"data: there is no file '{url}'.") from None
    except PermissionError:
        raise Refusal(
            f"data: access to '{url}' is denied. Check the credentials in the environment."
        ) from None


def _read(files: Any, path: str, url: str, wanted: Names, options: Read) -> Source:
    # A web address has no listing, and its question mark is no wildcard.
    listed, name = not url.startswith("http"), described(url)
    if listed and is_pattern(path) and not files.exists(path):
        found = {
            each: details
            for each, details in files.glob(path, detail=True).items()
            if details["type"] == "file"
        }
        for folder in {each.rsplit("/", up)[0] for each in found for up in range(1, each.count("/") + 1)}:
            lakes.refuse_managed_paths(["_delta_log"] * files.exists(f"{folder}/_delta_log"))
        source = read_matches(
            name, [File(each, Remote(files, each)) for each in sorted(found)], wanted, options
        )
    elif listed and files.isdir(path):
        if files.exists(f"{path}/_delta_log"):
            return lakes.read_delta(url, wanted, options)
        found = files.find(path, detail=True)
        inside = {each.removeprefix(path).lstrip("/"): each for each in sorted(found)}
        lakes.refuse_managed_paths(inside)
        shown = [each for each in inside if not any(part.startswith((".", "_")) for part in each.split("/"))]
        source = read_folder(
            name, [File(each, Remote(files, inside[each])) for each in shown], wanted, options
        )
    else:
        found = {path: files.info(path)}
        source = read_file(
            File(name, Remote(files, path) if listed else files.cat_file(path)), wanted, options
        )
    tags = [_tag(found[each]) for each in sorted(found)]
    return replace(
        source, version=tags[0] if len(tags) == 1 else xxhash.xxh3_64_hexdigest(" ".join(tags).encode())
    )


def _tag(details: dict[str, Any]) -> str:
    keys = ("VersionId", "generation", "ETag", "etag", "mtime", "size")
    return next((f"{key} {details[key]}".replace('"', "") for key in keys if details.get(key)), "unknown")
