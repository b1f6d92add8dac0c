"""A pydantic model whose schema describes each field by the docstring under it."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from typing import Any, cast

from pydantic import BaseModel, ConfigDict


class Documented(BaseModel):
    """A frozen model whose fields are described by their docstrings. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> Any:
        """Pydantic's own option parses every class's source on import, which slows each command."""
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for owner in reversed(cls.__mro__):
            for name, text in _docstrings(owner).items() if issubclass(owner, Documented) else ():
                if name in properties:
                    properties[name] = {
                        key: value for key, value in properties[name].items() if key != "description"
                    }
                    properties[name] |= {"description": text} if text else {}
        return schema


@cache
def _docstrings(model: type) -> dict[str, str]:
    """The docstrings of the fields that a class itself declares. A field with none has an empty one."""
    (definition,) = ast.parse(inspect.getsource(model)).body
    found = {}
    for line, following in pairwise([*cast(ast.ClassDef, definition).body, None]):
        if isinstance(line, ast.AnnAssign):
            text = following.value if isinstance(following, ast.Expr) else None
            found[ast.unparse(line.target)] = (
                inspect.cleandoc(str(text.value)) if isinstance(text, ast.Constant) else ""
            )
    return found
