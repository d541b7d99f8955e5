"""Reads rustdoc's JSON (format 57), and spells its types and bounds as Rust."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Json = Any

PRELUDE = set(
    """AsMut AsRef Box Clone Copy Default DoubleEndedIterator Eq ExactSizeIterator Fn FnMut FnOnce
    From Future Into IntoIterator Iterator Option Ord PartialEq PartialOrd Send Sized String Sync
    TryFrom TryInto Unpin Vec FromIterator Extend""".split()
)
# The other crates that show in our API, and the name under which a program depends on each.
FOREIGN_CRATES = {"serde_core": "serde", "serde": "serde", "futures_core": "futures"}


class Unnameable(Exception):
    """A type or trait that a program which depends only on the documented API cannot name."""


@dataclass
class Crate:
    """One crate's JSON. An item's number has a meaning only within its crate."""

    document: Json

    @staticmethod
    def load(folder: Path, name: str) -> "Crate":
        return Crate(json.loads((folder / f"{name}.json").read_text()))

    def item(self, number: int) -> Json:
        return self.document["index"][str(number)]

    def own_items(self) -> list[Json]:
        return [item for item in self.document["index"].values() if item["crate_id"] == 0]

    def origin(self, number: int) -> str:
        """Where an item is defined, as in `pomodb::space::Space`. All crates agree on that."""
        if str(number) not in self.document["paths"]:
            raise Unnameable("a private item")
        return "::".join(self.document["paths"][str(number)]["path"])


@dataclass
class Export:
    """An item at the root of a public crate."""

    crate: str
    name: str
    features: set[str]
    defined_in: Crate
    item: Json


def features_of(item: Json) -> set[str]:
    """The cargo features that an item's own `cfg` attributes name."""
    attributes = " ".join(each.get("other", "") for each in item["attrs"] if isinstance(each, dict))
    return set(re.findall(r'name: "feature", value: Some\("([^"]+)"\)', attributes))


@dataclass
class Speller:
    """Spells the parts of one item, and notes what they mention."""

    crate: Crate
    exports: dict[str, Export]  # By origin.
    self_type: str = "Self"
    elided_lifetime: str | None = None
    # While this is set, each `impl Trait` becomes a type parameter that is named after it.
    argument_name: str | None = None
    new_parameters: list[str] = field(default_factory=list)
    has_opaque_type: bool = False
    imports: set[str] = field(default_factory=set)
    mentioned: list[Export] = field(default_factory=list)

    def name(self, number: int) -> str:
        origin = self.crate.origin(number)
        if export := self.exports.get(origin):
            self.mentioned.append(export)
            self.imports.add(f"{export.crate}::{export.name}")
            return export.name

        crate, module, *_ = origin.split("::")
        name = origin.rpartition("::")[2]
        if crate in ("core", "alloc", "std"):
            if name in PRELUDE:
                return name
            path = f"std::{module}::{name}"
        elif crate in FOREIGN_CRATES:
            path = f"{FOREIGN_CRATES[crate]}::{module}::{name}"
        else:
            raise Unnameable(origin)
        if any(export.name == name for export in self.exports.values()):
            return path
        self.imports.add(path)
        return name

    def path(self, path: Json, more_arguments: list[str] | None = None) -> str:
        name = self.name(path["id"])
        arguments: list[str] = []
        match path["args"]:
            case {"parenthesized": signature}:
                return name + self.closure_signature(signature)
            case {"angle_bracketed": given}:
                arguments += [self.argument(each) for each in given["args"]]
                for constraint in given["constraints"]:
                    value = self.argument(constraint["binding"]["equality"])
                    arguments.append(f"{constraint['name']} = {value}")
        return name + angled(arguments + (more_arguments or []))

    def closure_signature(self, signature: Json) -> str:
        inputs = ", ".join(self.type(each) for each in signature["inputs"])
        output = f" -> {self.type(signature['output'])}" if signature["output"] else ""
        return f"({inputs}){output}"

    def argument(self, argument: Json) -> str:
        match argument:
            case {"lifetime": "'_"}:
                return self.elided_lifetime or "'_"
            case {"lifetime": str(text)} | {"const": {"expr": str(text)}}:
                return text
            case _:
                return self.type(argument["type"])

    def type(self, node: Json) -> str:
        match node:
            case {"generic": "Self"}:
                return self.self_type
            case {"generic": str(name)} | {"primitive": str(name)}:
                return name
            case {"resolved_path": path}:
                return self.path(path)
            case {"borrowed_ref": reference}:
                lifetime = reference["lifetime"] or self.elided_lifetime or ""
                mutable = "mut" if reference["is_mutable"] else ""
                return f"&{lifetime} {mutable} {self.type(reference['type'])}"
            case {"slice": item}:
                return f"[{self.type(item)}]"
            case {"array": array}:
                return f"[{self.type(array['type'])}; {array['len']}]"
            case {"tuple": items}:
                return "(" + "".join(f"{self.type(item)}, " for item in items) + ")"
            case {"impl_trait": bounds}:
                return self.impl_trait(self.bounds(bounds))
            case {"dyn_trait": dynamic}:
                parts = [self.path(each["trait"]) for each in dynamic["traits"]]
                parts += [dynamic["lifetime"]] if dynamic["lifetime"] else []
                return f"(dyn {' + '.join(parts)})"
            case {"qualified_path": path}:
                return f"{self.type(path['self_type'])}::{path['name']}"
        raise NotImplementedError(node)

    def impl_trait(self, bounds: str) -> str:
        if self.argument_name is None:
            self.has_opaque_type = True
            return f"impl {bounds}"
        name = "Any" + self.argument_name.title().replace("_", "")
        while any(each.startswith(f"{name}:") for each in self.new_parameters):
            name += "Outer"
        self.new_parameters.append(f"{name}: {bounds}")
        return name

    def bounds(self, bounds: list[Json]) -> str:
        return " + ".join(self.bound(bound) for bound in bounds)

    def bound(self, bound: Json) -> str:
        match bound:
            case {"outlives": str(lifetime)}:
                return lifetime
            case {"use": captured}:
                return f"use<{', '.join(name for each in captured for name in each.values())}>"
        bound = bound["trait_bound"]
        binder = angled([each["name"] for each in bound["generic_params"]])
        maybe = "?" if bound["modifier"] == "maybe" else ""
        return (f"for{binder} " if binder else "") + maybe + self.path(bound["trait"])

    def parameters(self, generics: Json) -> list[str]:
        """The declarations of the parameters that have names, as in `T: Clone`."""
        declared = []
        for parameter in generics["params"]:
            name = parameter["name"]
            match parameter["kind"]:
                case {"type": {"is_synthetic": True}}:
                    continue
                case {"type": {"bounds": bounds}} if bounds:
                    name = f"{name}: {self.bounds(bounds)}"
                case {"const": constant}:
                    name = f"const {name}: {self.type(constant['type'])}"
            declared.append(name)
        return declared

    def predicates(self, generics: Json) -> list[str]:
        clauses = [each["bound_predicate"] for each in generics["where_predicates"]]
        return [f"{self.type(each['type'])}: {self.bounds(each['bounds'])}" for each in clauses]


def angled(items: list[str]) -> str:
    return f"<{', '.join(items)}>" if items else ""
