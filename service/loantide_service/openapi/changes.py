"""What an OpenAPI document drops or narrows against an earlier one.

A request that the old document allowed must still be allowed, and an answer must keep what was promised of
it. An answer may gain fields, enum values and kinds of object. Where that cannot be shown, as when a pattern
is rewritten, the change counts as a break.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any

Document = dict[str, Any]

_BOUNDS = (
    ("minimum", "exclusiveMinimum", 1),
    ("maximum", "exclusiveMaximum", -1),
    *((f"min{size}", "", 1) for size in ("Length", "Items", "Properties")),
    *((f"max{size}", "", -1) for size in ("Length", "Items", "Properties")),
)
_RULES = ("pattern", "format", "multipleOf", "uniqueItems", "allOf", "not", "if", "patternProperties")
_TYPES = ("object", "array", "string", "number", "boolean", "null")


def breaks(old: Document, new: Document) -> list[str]:
    """Each break as a line that says where it is."""
    requests, answers = _Schemas(old, new, is_request=True), _Schemas(old, new, is_request=False)
    found = []
    for path, operations in old["paths"].items():
        for method, was in operations.items():
            now = new["paths"].get(path, {}).get(method)
            changes = [": operation removed"] if now is None else _operation(was, now, requests, answers)
            found += [f"{method.upper()} {path}{change}" for change in changes]
    return found


def _operation(old: Document, new: Document, requests: "_Schemas", answers: "_Schemas") -> Iterator[str]:
    if old.get("operationId") != new.get("operationId"):
        yield ": operationId changed"
    if _ways_in(old, requests.old) != _ways_in(new, requests.new):
        yield ": scope changed"
    was, now = (
        {f", {own['in']} {own['name']}": own for own in of.get("parameters", ())} for of in (old, new)
    )
    for parts, operation in ((was, old), (now, new)):
        if "requestBody" in operation:
            parts[", body"] = operation["requestBody"]
    for name, part in now.items():
        if part.get("required") and not was.get(name, {}).get("required"):
            yield f"{name}: newly required"
    for name, part in was.items():
        yield from _at(name, requests.of_parts(part, now[name]) if name in now else [": removed"])
    for status, answer in old["responses"].items():
        if status in new["responses"]:
            yield from _at(f", answer {status}", answers.of_parts(answer, new["responses"][status]))
        elif status < "400":
            yield f", answer {status}: status removed"


def _ways_in(operation: Document, document: Document) -> set[str]:
    return set(map(repr, operation.get("security", document.get("security")) or ()))


def _at(place: str, changes: list[str]) -> list[str]:
    return [place + change for change in changes]


@dataclass
class _Schemas:
    """Compares the schemas of requests, or those of answers."""

    old: Document
    new: Document
    is_request: bool
    _known: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def of_parts(self, old: Document, new: Document) -> list[str]:
        """A parameter, a body, an answer or one of its media types."""
        found = self.compare(old.get("schema", {}), new.get("schema", {}))
        for key, noun in (("content", "media type"), ("headers", "header")):
            for name, part in old.get(key, {}).items():
                kept = new.get(key, {}).get(name)
                found += _at(
                    f" {name} ", [f": {noun} removed"] if kept is None else self.of_parts(part, kept)
                )
        return [own.replace(" :", ":") for own in found]

    def compare(self, old: Document | bool, new: Document | bool) -> list[str]:
        if old == new and "$ref" not in repr(old):
            return []
        if isinstance(old, bool) or isinstance(new, bool):
            if old is False or new is False:
                return [": no longer allowed"] if self.is_request and old is not False else []
            return self.compare({} if old is True else old, {} if new is True else new)
        found = []
        if self.is_request and old.get("default") != new.get("default"):
            found.append(f": default changed from {old.get('default')!r} to {new.get('default')!r}")
        was, now = _choices(old, self.old), _choices(new, self.new)
        for name, choice in was:
            fitting = [own for own in now if self._fits(choice, own[1])]
            # An answer's kind of object is followed by its name, or another could be taken for it.
            fitting = [own for own in fitting if name and own[0] == name] or fitting
            tried = [self._once((name, own[0]), choice, own[1]) for own in fitting]
            if tried:
                closest = min(tried, key=len)
                found += closest
            elif self.is_request or (choice["type"] != "null" and _is_typed(old)):
                found.append(f": type {choice['type']} removed")
        if not self.is_request:
            added = [own["type"] for _, own in now if not any(_within(own, choice) for _, choice in was)]
            found += [f": may now be {kind}" for kind in dict.fromkeys(added)]
        return found

    def _fits(self, old: Document, new: Document) -> bool:
        return _within(old, new) if self.is_request else _within(new, old)

    def _once(self, names: tuple[str, str], old: Document, new: Document) -> list[str]:
        """Named objects are compared once, which also ends any recursion."""
        if not all(names) or old["type"] != "object":
            return list(self._values(old, new))
        if names not in self._known:
            self._known[names] = []
            self._known[names] = list(self._values(old, new))
        return self._known[names]

    def _values(self, old: Document, new: Document) -> Iterator[str]:
        was, now = _listed(old), _listed(new)
        if was is not None and now is not None:
            yield from (f": value {value!r} removed" for value in was if value not in now)
        elif now is not None and self.is_request:
            yield ": now takes only listed values"
        inner, outer = (old, new) if self.is_request else (new, old)
        for closed, opened, sign in _BOUNDS:
            if _bound(outer, closed, opened, sign) > _bound(inner, closed, opened, sign):
                yield f": {closed} {'tightened' if self.is_request else 'no longer guaranteed'}"
        yield from (
            f": {rule} changed" for rule in _RULES if rule in outer and outer[rule] != inner.get(rule)
        )
        for key in ("items", "propertyNames"):
            if key in old or key in new:
                yield from _at("[]", self.compare(old.get(key, {}), new.get(key, {})))
        firsts, later = old.get("prefixItems", []), new.get("prefixItems", [])
        for index in range(max(len(firsts), len(later))):
            pair = [*firsts[index:], old.get("items", {})][0], [*later[index:], new.get("items", {})][0]
            yield from _at(f"[{index}]", self.compare(*pair))
        if old["type"] == "object":
            yield from self._fields(old, new)

    def _fields(self, old: Document, new: Document) -> Iterator[str]:
        for name, schema in old.get("properties", {}).items():
            kept = new.get("properties", {}).get(name)
            yield from _at(f".{name}", [": field removed"] if kept is None else self.compare(schema, kept))
        was, now = set(old.get("required", ())), set(new.get("required", ()))
        if self.is_request:
            yield from (f".{name}: newly required" for name in sorted(now - was))
        else:
            yield from (f".{name}: no longer guaranteed" for name in sorted(was - now))
        if "additionalProperties" in old or "additionalProperties" in new:
            yield from _at(".*", self.compare(*(own.get("additionalProperties", {}) for own in (old, new))))


def _choices(schema: Document, document: Document, name: str = "") -> list[tuple[str, Document]]:
    """The alternatives, each of one type, with the names of those that are components."""
    rest = {key: own for key, own in schema.items() if key not in ("$ref", "anyOf", "oneOf")}
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return _choices(document["components"]["schemas"][name] | rest, document, name)
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        return [choice for own in alternatives for choice in _choices(own | rest, document)]
    kinds = schema.get("type", _TYPES)
    return [(name, schema | {"type": kind}) for kind in ([kinds] if isinstance(kinds, str) else kinds)]


def _is_typed(schema: Document) -> bool:
    return not schema.keys().isdisjoint(("type", "$ref", "anyOf", "oneOf"))


def _within(inner: Document, outer: Document) -> bool:
    return inner["type"] == outer["type"] or (inner["type"], outer["type"]) == ("integer", "number")


def _listed(schema: Document) -> list[Any] | None:
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _bound(schema: Document, closed: str, opened: str, sign: int) -> tuple[float, bool]:
    """Greater is tighter."""
    given = [(sign * schema[key], key == opened) for key in (closed, opened) if key in schema]
    return max(given, default=(0 if sign > 0 and not opened else -inf, False))
