"""Writes a Rust program that uses every documented item of a release, one file for each type.

    rust_program.py FOLDER_OF_RUSTDOC_JSON RELEASE_SOURCE OUTPUT

The program is only compiled. tests/released/pomodb.rs explains its forms. What cannot be
recorded is printed, and a kind of item that this script does not know stops it.
"""

import re
import sys
import tomllib
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from rustdoc import Crate, Export, Json, Speller, Unnameable, angled, features_of

# Each public crate, and its folder.
PUBLIC_CRATES = {"pomodb": "store", "pomodb_sync": "sync"}
# A program on stable Rust cannot ask for these.
IGNORED_TRAITS = {"Drop", "Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}


@dataclass
class Use:
    """A function that compiles only while some part of the API stays as it is."""

    name: str
    rest: str  # All that follows the name.
    speller: Speller
    features: set[str]


def snake_case(text: str) -> str:
    text = re.sub(r"'\w+", "", text).replace("&", "Ref ").replace("[", "Slice ")
    return "_".join(re.findall(r"[A-Z]?[a-z0-9]+|[A-Z]", text)).lower()


def head(parameters: list[str], arguments: str, output: str, predicates: list[str]) -> str:
    """What stands between a function's name and its body."""
    lifetimes_first = sorted(parameters, key=lambda each: not each.startswith("'"))
    arrow = f" -> {output}" if output else ""
    where = f" where {', '.join(predicates)}" if predicates else ""
    return f"{angled(lifetimes_first)}({arguments}){arrow}{where}"


def is_generic(node: Json) -> bool:
    """Whether the caller chooses any part of this type."""
    return re.search(r"'impl_trait'|'generic': '(?!Self')", repr(node)) is not None


def inferred_argument(node: Json, spelled: str) -> str:
    """An argument that says as little about its own type as the release allowed."""
    for bound in node.get("impl_trait", []):
        match bound:
            case {"trait_bound": {"trait": {"args": {"parenthesized": closure}}}}:
                return f"|{', '.join('_' for _ in closure['inputs'])}| any()"
    return f"any::<{spelled}>()" if is_generic(node) else "any()"


def use_function(speller: Speller, block: Json, item: Json) -> str:
    """Pins a function's exact type, and then calls it with the least that inference needs."""
    function = item["inner"]["function"]
    parameters = speller.parameters(block["generics"]) + speller.parameters(function["generics"])
    predicates = speller.predicates(block["generics"]) + speller.predicates(function["generics"])
    owner = speller.name(block["for"]["resolved_path"]["id"])
    speller.elided_lifetime = "'inner"
    speller.self_type = speller.type(block["for"])

    # A function pointer has no `self` for a result to borrow from, so that lifetime gets a name.
    inputs = function["sig"]["inputs"]
    is_method = bool(inputs) and inputs[0][0] == "self"
    speller.elided_lifetime = "'this" if is_method else None
    output = speller.type(function["sig"]["output"]) if function["sig"]["output"] else "()"
    if function["header"]["is_async"]:
        output = speller.impl_trait(f"Future<Output = {output}>")
    types = []
    for name, node in inputs:
        speller.elided_lifetime = "'this" if name == "self" and "'this" in output else None
        speller.argument_name = name
        types.append(speller.type(node))
    parameters += speller.new_parameters
    parameters += [name for name in ("'inner", "'this") if name in output + " ".join(types)]

    if speller.has_opaque_type:
        print(f"add to unlisted.rs: the auto traits of what {owner}::{item['name']} returns")
        names = ["this" if name == "self" else name for name, _ in inputs]
        arguments = ", ".join(f"{name}: {spelled}" for name, spelled in zip(names, types))
        call = f"{owner}::{item['name']}({', '.join(names)})"
        return f"{head(parameters, arguments, output, predicates)} {{ {call} }}"

    # Naming the type parameters fails if their number changes.
    named = [
        each["name"]
        for each in function["generics"]["params"]
        if "lifetime" not in each["kind"] and not each["name"].startswith("impl ")
    ]
    called = item["name"] + (f"::{angled(named)}" if named else "")
    values = [inferred_argument(node, spelled) for (_, node), spelled in zip(inputs, types)]
    if is_method:
        call = f"any::<{types[0]}>().{called}({', '.join(values[1:])})"
    else:
        call = f"{owner}::{called}({', '.join(values)})"
    pointer = f"fn({', '.join(types)})" + ("" if output == "()" else f" -> {output}")
    body = f"let _: {pointer} = {owner}::{item['name']};\nlet _ = {call};"
    if function["header"]["is_const"]:
        body += f"\nconst fn in_constant() {{ std::mem::forget({call}) }}"
    return f"{head(parameters, '', '', predicates)} {{ {body} }}"


def use_constant(speller: Speller, block: Json, item: Json) -> str:
    speller.self_type = speller.type(block["for"])
    spelled = speller.type(item["inner"]["assoc_const"]["type"])
    return f"() {{ let _: {spelled} = const {{ {speller.self_type}::{item['name']} }}; }}"


def trait_bound(speller: Speller, block: Json) -> str:
    """An implemented trait with its associated types, as in `Iterator<Item = Row<'a>>`."""
    speller.self_type = speller.type(block["for"])
    associated = []
    for item in map(speller.crate.item, block["items"]):
        if "assoc_type" in item["inner"]:
            value = speller.type(item["inner"]["assoc_type"]["type"])
            associated.append(f"{item['name']} = {value}")
    return speller.path(block["trait"], associated)


def use_traits(speller: Speller, blocks: list[Json]) -> str:
    """Returns a value as `impl Trait`. The blocks have the same type and generics."""
    speller.elided_lifetime = "'a"
    bounds = " + ".join(sorted(trait_bound(speller, block) for block in blocks))
    parameters = speller.parameters(blocks[0]["generics"])
    predicates = speller.predicates(blocks[0]["generics"])
    if "'a" in speller.self_type + bounds and "'a" not in parameters:
        parameters.append("'a")
    start = head(parameters, f"this: {speller.self_type}", f"impl {bounds}", predicates)
    return f"{start} {{ this }}"


def pattern(speller: Speller, path: str, item: Json, kind: Json) -> tuple[str, str]:
    """A pattern for a struct or a variant, and statements that pin its fields' types."""
    is_open = "non_exhaustive" in item["attrs"]
    match kind:
        case "plain" | "unit":
            return path + (" { .. }" if is_open else ""), ""
        case {"tuple": numbers}:
            fields = [speller.crate.item(each) for each in numbers if each is not None]
            is_open |= None in numbers
            names = [f"field_{each['name']}" for each in fields]
            if is_open:
                parts = [f"{each['name']}: {name}" for each, name in zip(fields, names)]
                text = f"{path} {{ {', '.join([*parts, '..'])} }}"
            else:
                text = f"{path}({', '.join(names)})"
        case _:
            (shape,) = kind.values()
            fields = [speller.crate.item(each) for each in shape["fields"]]
            is_open |= shape["has_stripped_fields"]
            names = [each["name"] for each in fields]
            text = f"{path} {{ {', '.join(names + ['..'] * is_open)} }}"
    types = [speller.type(each["inner"]["struct_field"]) for each in fields]
    # Behind a pointer, no field can pass for another type by a coercion.
    checks = [f"has_type::<{spelled}>(&raw const {name});" for name, spelled in zip(names, types)]
    return text, "".join(checks)


def use_definition(speller: Speller, export: Export) -> tuple[str, str] | None:
    """Takes a type apart. Unless it is open, a new field or variant fails too."""
    ((kind, definition),) = export.item["inner"].items()
    parameters = speller.parameters(definition["generics"])
    name = speller.name(export.item["id"])
    this = name + angled([each["name"] for each in definition["generics"]["params"]])
    start = head(parameters, f"this: {this}", "", [])
    match kind:
        case "struct":
            text, checks = pattern(speller, name, export.item, definition["kind"])
            return ("fields", f"{start} {{ let {text} = this; {checks} }}") if checks else None
        case "enum":
            return "variants", f"{start} {{ {match_variants(speller, export, definition)} }}"
        case "type_alias":
            return "alias", use_alias(speller, name, definition)
    raise NotImplementedError(f"the {kind} {name}")


def match_variants(speller: Speller, export: Export, definition: Json) -> str:
    variants = [speller.crate.item(number) for number in definition["variants"]]
    kinds = [variant["inner"]["variant"]["kind"] for variant in variants]
    paths = [f"{export.name}::{variant['name']}" for variant in variants]
    arms = []
    for path, variant, kind in zip(paths, variants, kinds):
        text, checks = pattern(speller, path, variant, kind)
        arms.append(f"{text} => {{ {checks} }}")
    if "non_exhaustive" in export.item["attrs"] or definition["has_stripped_variants"]:
        arms.append("_ => {}")

    # A program can make each variant, and can cast those of an enum without fields to numbers.
    statements = []
    number = 0
    for path, variant, kind in zip(paths, variants, kinds):
        if all(each == "plain" for each in kinds):
            given = variant["inner"]["variant"]["discriminant"]
            number = int(given["value"]) if given else number
            statements.append(f"const _: () = assert!({path} as isize == {number});")
            number += 1
        elif "non_exhaustive" not in variant["attrs"] and "struct" not in kind:
            statements.append(f"let _ = {path};")
    return f"match this {{ {' '.join(arms)} }} {' '.join(statements)}"


def use_alias(speller: Speller, name: str, definition: Json) -> str:
    parameters = definition["generics"]["params"]
    names = [each["name"] for each in parameters]
    body = ""
    defaults = [each["kind"]["type"]["default"] for each in parameters]
    if any(defaults):
        required = [each for each, default in zip(names, defaults) if not default]
        full = required + [speller.type(default) for default in defaults if default]
        body = f"let _: {name}{angled(full)} = any::<{name}{angled(required)}>();"
    start = head(names, f"this: {name}{angled(names)}", speller.type(definition["type"]), [])
    return f"{start} {{ {body} this }}"


class Recorder:
    def __init__(self, folder: Path) -> None:
        self.crates = {name: Crate.load(folder, name) for name in ["pomodb_core", *PUBLIC_CRATES]}
        self.exports: dict[str, Export] = {}
        # By the exported type's crate and name.
        self.uses: dict[tuple[str, str], list[Use]] = defaultdict(list)
        for name in PUBLIC_CRATES:
            self.find_exports(name)

    def find_exports(self, name: str) -> None:
        crate = self.crates[name]
        for item in map(crate.item, crate.item(crate.document["root"])["inner"]["module"]["items"]):
            if "use" not in item["inner"] or item["inner"]["use"]["is_glob"]:
                raise NotImplementedError(f"{item['name']}, which is not a plain `pub use`")
            origin = crate.origin(item["inner"]["use"]["id"])
            home = self.crates[origin.partition("::")[0]]
            (definition,) = (
                each
                for each in home.own_items()
                if str(each["id"]) in home.document["paths"] and home.origin(each["id"]) == origin
            )
            exported_as = item["inner"]["use"]["name"]
            self.exports[origin] = Export(name, exported_as, features_of(item), home, definition)

    def add(self, owner: Export, use: Use) -> None:
        for export in use.speller.mentioned:
            use.features |= export.features
        use.features -= owner.features
        self.uses[owner.crate, owner.name].append(use)

    def record_definitions(self) -> None:
        for export in self.exports.values():
            speller = Speller(export.defined_in, self.exports)
            if found := use_definition(speller, export):
                self.add(export, Use(*found, speller, set()))

    def record_implementations(self, crate: Crate) -> None:
        # Traits without arguments share a function, where their blocks have the same generics.
        groups: dict[str, list[Json]] = defaultdict(list)
        items = [item for item in crate.own_items() if "impl" in item["inner"]]
        for item in sorted(items, key=lambda item: item["id"]):
            block = item["inner"]["impl"]
            if block["blanket_impl"] or block["is_negative"] or not self.is_public(crate, block):
                continue
            if block["trait"] is None:
                self.record_members(crate, item)
            elif block["trait"]["path"].rpartition("::")[2] not in IGNORED_TRAITS:
                key = [block[part] for part in ("for", "generics", "is_synthetic")]
                key.append(block["trait"]["args"])
                groups[repr(key)].append(block)
        for blocks in groups.values():
            self.record_traits(crate, blocks)

    def is_public(self, crate: Crate, block: Json) -> bool:
        """Whether an `impl` block is about an exported type, and names only what programs can."""
        speller = Speller(crate, self.exports)
        try:
            speller.type(block["for"])
            if block["trait"]:
                speller.path(block["trait"])
        except Unnameable as unnameable:
            if speller.mentioned:
                print(f"left out: an impl for {speller.mentioned[0].name} names {unnameable}")
            return False
        return bool(speller.mentioned)

    def record_members(self, crate: Crate, block_item: Json) -> None:
        block = block_item["inner"]["impl"]
        owner = self.exports[crate.origin(block["for"]["resolved_path"]["id"])]
        for item in map(crate.item, block["items"]):
            speller = Speller(crate, self.exports)
            write = use_function if "function" in item["inner"] else use_constant
            try:
                rest = write(speller, block, item)
            except Unnameable as unnameable:
                print(f"add to unlisted.rs: {owner.name}::{item['name']} names {unnameable}")
                continue
            features = features_of(block_item) | features_of(item)
            self.add(owner, Use(item["name"].lower(), rest, speller, features))

    def record_traits(self, crate: Crate, blocks: list[Json]) -> None:
        speller = Speller(crate, self.exports)
        rest = use_traits(speller, blocks)
        owner = speller.mentioned[0]
        name = "auto_traits" if blocks[0]["is_synthetic"] else "traits"
        if len(blocks) == 1:
            name = "impl_" + snake_case(speller.path(blocks[0]["trait"]))
        if not speller.self_type.startswith(owner.name):
            name += f"_for_{snake_case(speller.self_type)}"
        self.add(owner, Use(name, rest, speller, set()))


def gate(features: set[str]) -> str:
    return "".join(f'#[cfg(feature = "{feature}")]\n' for feature in sorted(features))


def module_text(export: Export, uses: list[Use]) -> str:
    functions = []
    times_named: Counter[str] = Counter()
    for use in uses:
        times_named[use.name] += 1
        suffix = f"_{times_named[use.name]}" if times_named[use.name] > 1 else ""
        functions.append(f"{gate(use.features)}fn {use.name}{suffix}{use.rest}")
    body = "\n\n".join(functions)

    imports = {path for use in uses for path in use.speller.imports}
    for helper in ("any", "has_type"):
        if re.search(rf"\b{helper}(::<|\(\))", body):
            imports.add(f"crate::{helper}")
    # What needs more features than this module does is imported on a line of its own.
    gates = {
        f"{each.crate}::{each.name}": gate(each.features - export.features)
        for use in uses
        for each in use.speller.mentioned
    }
    return f"//! `{export.crate}::{export.name}`\n\n{import_lines(imports, gates)}\n\n{body}\n"


def import_lines(paths: set[str], gates: dict[str, str]) -> str:
    """One line for each module and gate, in three groups: std, other crates, and this one."""
    lines: dict[tuple[str, str], list[str]] = defaultdict(list)
    for path in sorted(paths):
        module, _, name = path.rpartition("::")
        lines[gates.get(path, ""), module].append(name)
    groups = ["", "", ""]
    for (attributes, module), names in lines.items():
        group = {"std": 0, "crate": 2}.get(module.partition("::")[0], 1)
        groups[group] += f"{attributes}use {module}::{{{', '.join(names)}}};\n"
    return "\n".join(groups)


def feature_lines(source: Path) -> str:
    """A line for each cargo feature: its crate, its name, and the features that it turns on."""
    lines = []
    for folder in PUBLIC_CRATES.values():
        manifest = tomllib.loads((source / folder / "Cargo.toml").read_text())
        for name, implied in manifest["features"].items():
            public = [each for each in implied if re.fullmatch(r"(pomodb/)?[\w-]+", each)]
            lines.append(" ".join([manifest["package"]["name"], name, *public]) + "\n")
    return "".join(lines)


def main() -> None:
    folder, source, output = map(Path, sys.argv[1:])
    recorder = Recorder(folder)
    recorder.record_definitions()
    for crate in recorder.crates.values():
        recorder.record_implementations(crate)

    for name in PUBLIC_CRATES:
        (output / name).mkdir(parents=True)
        root = f"//! `{name}` as of {output.name}. `tests/released/record` wrote this folder.\n\n"
        for export in recorder.exports.values():
            if export.crate == name:
                module = snake_case(export.name)
                text = module_text(export, recorder.uses[name, export.name])
                (output / name / f"{module}.rs").write_text(text)
                root += f"{gate(export.features)}mod {module};\n"
        (output / name / "mod.rs").write_text(root)
    (output / "features.txt").write_text(feature_lines(source))


if __name__ == "__main__":
    main()
