"""Data frames in R's .rds and .RData files. Nothing in a file is evaluated."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.cells.source import Names, Selection, Source, best_table, described, optional_module
from riesz_pipeline.cells.value_labels import by_number
from riesz_pipeline.errors import Refusal
from riesz_pipeline.records import Labelled
from riesz_pipeline.sources.archives import File
from riesz_pipeline.study.reading import Read

# The bit by which R marks a string as Latin-1.
_LATIN_1 = 1 << 2


def read_r(file: File, wanted: Names, options: Read) -> Source:
    """The file's data frame, or the one of several that fits the study."""
    parser = optional_module("rdata.parser", extra="r", package="rdata")
    content = file.read()
    try:
        parsed = parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
    except MemoryError:
        raise
    except Exception as error:
        # The parser has no error of its own, and meets damage with whatever Python raises.
        raise Refusal(f"data: '{file.name}' can't be read as R data ({type(error).__name__}).") from None
    objects = _Objects(options.encoding or parsed.extra.encoding or "utf-8")
    frames = objects.frames(parsed.object, file.name)
    if not frames:
        raise Refusal(f"data: '{file.name}' holds no data frame. Save one, as from as.data.frame().")
    headers = {name: objects.names(frame) for name, frame in frames.items()}
    chosen = best_table(headers, wanted, options, noun="data frame")
    vectors = frames[chosen].value
    texts = [i for i, vector in enumerate(vectors) if _type(vector) == "STR"]
    selection = Selection(headers[chosen], wanted, options, labels=texts)
    source = selection.source(lambda i: pa.chunked_array([objects.column(vectors[i])]))
    value_labels = {
        name: by_number(objects.value_labels(vectors[i]), source.columns[name])
        for name, i in selection.used.items()
    }
    labels = {name: objects.label(vectors[i]) for name, i in selection.used.items()}
    return replace(source, value_labels=value_labels, labels=labels)


def _type(node: Any) -> str:
    return node.info.type.name


def _resolved(node: Any) -> Any:
    return node.referenced_object if _type(node) == "REF" else node


class _Objects:
    """Reads the parser's tree directly, so that a workspace's models and functions are never touched."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        for encoding in ("cp1252",) if node.info.gp & _LATIN_1 else ("utf-8", self.encoding):
            try:
                return node.value.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        # This keeps different strings different, whatever their encoding.
        return node.value.decode("latin-1")

    def _strings(self, node: Any) -> list[str | None]:
        return [] if node is None or _type(node) != "STR" else list(map(self._string, node.value))

    def _pairs(self, node: Any) -> dict[str, Any]:
        """A pairlist, in which R keeps both a workspace and an object's attributes."""
        pairs = {}
        while node is not None and _type(node) == "LIST":
            value, rest = node.value
            if node.tag is not None:
                pairs[str(self._string(_resolved(node.tag).value))] = _resolved(value)
            node = rest
        return pairs

    def _texts(self, node: Any, attribute: str) -> list[str | None]:
        return self._strings(self._pairs(node.attributes).get(attribute))

    def names(self, node: Any) -> list[str]:
        return [name or "" for name in self._texts(node, "names")]

    def frames(self, top: Any, name: str) -> dict[str, Any]:
        """The file's one object, or those in its workspace or named list, that are data frames."""
        objects = self._pairs(top) or {name: top}
        if _type(top) == "VEC" and "data.frame" not in self._texts(top, "class"):
            objects = dict(zip(self.names(top), top.value, strict=False))
        lists = {name: node for name, node in objects.items() if _type(node) == "VEC"}
        return {name: node for name, node in lists.items() if "data.frame" in self._texts(node, "class")}

    def label(self, vector: Any) -> Labelled:
        """A column's label and unit, from the attributes that haven and Hmisc set."""
        return described(*(next(iter(self._texts(vector, key)), None) for key in ("label", "units")))

    def value_labels(self, vector: Any) -> dict[Any, str]:
        labels = self._pairs(vector.attributes).get("labels")
        if labels is not None and _type(labels) == "STR":
            return dict(zip(self._strings(labels), self.names(labels), strict=False))
        if labels is None or _type(labels) not in ("INT", "REAL"):
            return {}
        pairs = zip(_numbers(labels).tolist(), self.names(labels), strict=False)
        return {code: label for code, label in pairs if not np.isnan(code)}

    def column(self, vector: Any) -> pa.Array:
        attributes = self._pairs(vector.attributes)
        classes = self._texts(vector, "class")
        is_matrix = "dim" in attributes and attributes["dim"].value[0] != len(vector.value)
        if is_matrix or _type(vector) not in ("STR", "LGL", "INT", "REAL"):
            # Conversion refuses a nested column by its name.
            rows = attributes["dim"].value[0] if "dim" in attributes else 0
            return pa.nulls(int(rows), pa.list_(pa.null()))
        if _type(vector) == "STR":
            missing = set(self._texts(vector, "na_values"))
            return pa.array(
                [None if text in missing else text for text in self._strings(vector)], pa.string()
            )
        if "integer64" in classes:
            whole = np.asarray(vector.value, float).view(np.int64)
            return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
        numbers = _numbers(vector)
        gaps = np.isnan(numbers)
        if _type(vector) == "LGL":
            return pa.array(numbers != 0, mask=gaps)
        if "factor" in classes:
            gaps |= numbers < 1
            positions = pa.array(np.nan_to_num(numbers, nan=1).astype(np.int32) - 1, mask=gaps)
            levels = pa.array(self._strings(attributes["levels"]), pa.string())
            return pa.DictionaryArray.from_arrays(positions, levels)
        if "Date" in classes or "POSIXct" in classes:
            unknown = ~np.isfinite(numbers)
            milliseconds = np.where(unknown, 0, numbers) * (86_400_000 if "Date" in classes else 1000)
            return pa.array(np.rint(milliseconds).astype(np.int64), pa.timestamp("ms"), mask=unknown)
        # haven keeps the codes that SPSS declares missing beside the values.
        if "na_values" in attributes:
            gaps |= np.isin(numbers, _numbers(attributes["na_values"]))
        if "na_range" in attributes:
            lowest, highest = _numbers(attributes["na_range"])
            gaps |= (numbers >= lowest) & (numbers <= highest)
        return pa.array(numbers, mask=gaps)


def _numbers(vector: Any) -> Any:
    return np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)
