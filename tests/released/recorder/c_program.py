"""Prints a C program that uses everything in a release's pomo.h, to be built with today's.

    c_program.py RELEASED_HEADER

The C compiler does the comparing. The program asserts each constant's value and type, and each
struct's layout, and it repeats each typedef and prototype, which C allows only if they agree.
It takes the address of each function, so it links only if the library exports them all.
"""

import re
import sys
from pathlib import Path

PROLOGUE = """#include <pomo.h>

#define SAME_TYPE(a, b) __builtin_types_compatible_p(__typeof__(a), __typeof__(b))
#define KEEPS(condition) _Static_assert(condition, #condition)
"""


def macros(header: str) -> list[str]:
    lines = []
    for name, value in re.findall(r"^#define (\w+) (.+)", header, re.MULTILINE):
        lines += [
            f"#ifndef {name}\n#error {name} is no longer a macro\n#endif",
            f"KEEPS({name} == ({value}) && SAME_TYPE({name}, {value}));",
        ]
    return lines


def declarations(header: str) -> list[str]:
    """The header's declarations as a C99 compiler sees them, each on one line."""
    text = re.sub(r"//.*|/\*.*?\*/", "", header)
    # What is for C++ or C23 goes, and its `#else` stays.
    text = re.sub(r"#if(def __cplusplus| )(.|\n)*?#(else|endif)", "", text)
    text = " ".join(re.sub(r"#.*", "", text).split())
    return [each.strip() for each in re.findall(r"(?:[^;{]|\{[^}]*\})+;", text)]


def enum_values(name: str, body: str) -> list[str]:
    pairs = [each.split("=") for each in body.split(",") if each.strip()]
    values = [f"KEEPS({constant.strip()} == {value.strip()});" for constant, value in pairs]
    return [f"KEEPS(sizeof(enum {name}));", *values]


def struct_layout(name: str, body: str) -> list[str]:
    """Callers allocate these structs, so not even a field at the end may be added."""
    released = f"struct released_{name}"
    lines = [
        f"{released} {{{body}}};",
        f"KEEPS(SAME_TYPE({name}, struct {name}));",
        f"KEEPS(sizeof({name}) == sizeof({released}));",
        f"KEEPS(_Alignof({name}) == _Alignof({released}));",
    ]
    fields = re.findall(r"(\w+)(?:\[\w+\])?;", body)
    for field in fields:
        lines += [
            f"KEEPS(offsetof({name}, {field}) == offsetof({released}, {field}));",
            f"KEEPS(SAME_TYPE((({name} *)0)->{field}, (({released} *)0)->{field}));",
        ]
    # A field that hides in the padding leaves this initializer short, which -Wextra reports.
    values = ", ".join(f"old.{field}" for field in fields)
    return [*lines, f"{name} copy_{name}({released} old) {{ return ({name}){{{values}}}; }}"]


def use(declaration: str) -> list[str]:
    """A name is used before it is declared again, so that today's header has to declare it."""
    if found := re.fullmatch(r"enum (\w+) \{(.*)\};", declaration):
        return enum_values(*found.groups())
    if found := re.fullmatch(r"typedef struct (\w+) \{(.*)\} \1;", declaration):
        return struct_layout(*found.groups())
    if found := re.fullmatch(r"typedef [\w *]+?(?:\(\*(\w+)\)\(.*\)|\b(\w+));", declaration):
        return [f"KEEPS(sizeof({found[1] or found[2]} *));", declaration]
    if found := re.fullmatch(r"[\w *]+?\b(pomo_\w+)\(.*\);", declaration):
        return [f"void (*address_of_{found[1]})(void) = (void (*)(void)){found[1]};", declaration]
    sys.exit(f"this kind of declaration is not known: {declaration}")


def main() -> None:
    header = Path(sys.argv[1]).read_text()
    lines = [PROLOGUE, *macros(header)]
    for declaration in declarations(header):
        lines += use(declaration)
    program = "\n".join([*lines, "int main(void) { return 0; }"])

    # The patterns above are not a C parser, so this makes sure that they have passed over nothing.
    name = r"\b(?:pomo|POMO)_\w+"
    declared = set(re.findall(name, re.sub(r"//.*", "", header))) - {"POMO_H"}
    if missed := declared - set(re.findall(name, program)):
        sys.exit(f"these names were passed over: {sorted(missed)}")
    print(program)


if __name__ == "__main__":
    main()
