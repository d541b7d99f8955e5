// Reads a CAR file with @ipld/car, and prints each block in hexadecimal.
import { readFile } from "node:fs/promises";
import { pathToFileURL } from "node:url";

const DAG_CBOR = 0x71;

// `import` does not look in NODE_PATH by itself.
const library = pathToFileURL(`${process.env.NODE_PATH}/@ipld/car/src/index.js`);
const { CarReader } = await import(library.href);

const reader = await CarReader.fromBytes(await readFile(process.argv[2]));
for (const root of await reader.getRoots()) {
  if (!(await reader.has(root))) throw new Error(`the root ${root} is missing`);
}
for await (const { cid, bytes } of reader.blocks()) {
  if (cid.code !== DAG_CBOR) throw new Error(`${cid} is not dag-cbor`);
  console.log(Buffer.from(bytes).toString("hex"));
}
