"""Answers SQL with SQLite, as an oracle.

Standard input is a JSON array of statements. The output is an array of their rows, with null for
one that broke a constraint. The arguments are pairs of a table and a CSV file, which is loaded
once the table exists.
"""

import csv
import json
import sqlite3
import sys


def load(database: sqlite3.Connection, table: str, path: str) -> None:
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    marks = ", ".join("?" for _ in header)
    # An empty cell is NULL, as `pomo import` writes nothing for it.
    values = ([cell or None for cell in row] for row in rows)
    database.executemany(f"INSERT INTO {table} VALUES ({marks})", values)


def main() -> None:
    database = sqlite3.connect(":memory:")
    files = dict(zip(sys.argv[1::2], sys.argv[2::2]))
    answers: list[list[object] | None] = []
    for statement in json.load(sys.stdin):
        try:
            answers.append(database.execute(statement).fetchall())
        except sqlite3.IntegrityError:
            answers.append(None)
        except sqlite3.Error as error:
            sys.exit(f"{error}: {statement}")
        for (table,) in database.execute("SELECT name FROM sqlite_schema").fetchall():
            if table in files:
                load(database, table, files.pop(table))
    json.dump(answers, sys.stdout)


if __name__ == "__main__":
    main()
