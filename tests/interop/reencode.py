"""Decodes blocks with dag-cbor, and fails unless each encodes to the same bytes.

Standard input has a block on each line, in hexadecimal. The output is their count.
"""

import sys

import dag_cbor


def main() -> None:
    blocks: list[bytes] = [bytes.fromhex(line) for line in sys.stdin]
    for block in blocks:
        if dag_cbor.encode(dag_cbor.decode(block)) != block:
            sys.exit(f"this block encodes differently: {block.hex()}")
    print(len(blocks))


if __name__ == "__main__":
    main()
